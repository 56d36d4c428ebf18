// Against a fake API server, for scale. It pages as the real one does, by count alone.
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, it } from "vitest";
import { eventually } from "../test/support/programs.ts";
import { KubeClient } from "./client.ts";
import { TraceStore } from "./trace-store.ts";

const MEGABYTE = "x".repeat(1_000_000);

it("lists large traces in small pages, and keeps whole only those that may run", async ({
  onTestFinished,
}) => {
  // The oldest come last, as a list is by name.
  const traces = Array.from({ length: 12 }, (_, index) => ({
    metadata: {
      name: `t${index}`,
      namespace: "shop",
      uid: `u${index}`,
      resourceVersion: "1",
      creationTimestamp: String(99 - index),
      ownerReferences: [{ name: MEGABYTE.slice(500_000) }],
    },
    spec: { gadget: "trace-exec", params: { text: MEGABYTE, deep: "NESTED" } },
  }));
  const continued = [];
  const server = createServer((request, response) => {
    const { pathname, searchParams: query } = new URL(request.url, "http://localhost");
    if (query.has("watch")) return;
    const name = /name=(\w+)/.exec(query.get("fieldSelector"))?.[1];
    const all = traces.filter(
      ({ metadata }) => !pathname.includes("cluster") && (!name || metadata.name === name),
    );
    const from = Number(query.get("continue"));
    const to = from + Number(query.get("limit") ?? 1);
    continued.push(from);
    const page = {
      items: all.slice(from, to),
      metadata: { resourceVersion: "1", continue: to < all.length ? String(to) : "" },
    };
    response.end(JSON.stringify(page).replaceAll('"NESTED"', "[".repeat(9000) + "]".repeat(9000)));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const client = new KubeClient({
    server: `http://127.0.0.1:${server.address().port}`,
    options: async () => ({}),
  });
  const order = (a, b) => a.metadata.creationTimestamp - b.metadata.creationTimestamp;
  const store = new TraceStore(client, { limit: 2, order });
  onTestFinished(() => {
    store.stop();
    server.close().closeAllConnections();
  });

  await store.synced;
  // Two of them fit in 4 MiB.
  expect(new Set(continued).size).toBe(6);
  await eventually(() =>
    expect(
      store.withinQuota("shop").map(({ metadata, spec }) => [metadata.name, spec.params?.text.length]),
    ).toEqual([
      ["t11", MEGABYTE.length],
      ["t10", MEGABYTE.length],
    ]),
  );
  expect([store.all().length, Math.floor(JSON.stringify(store.all()).length / 1e6)]).toEqual([12, 4]);
  expect(store.get("shop/t9").spec).toEqual({ gadget: "trace-exec", suspend: true });
});
