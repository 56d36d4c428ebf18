// Against a fake API server, since a real one does not fail on demand.
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, it, onTestFinished } from "vitest";
import { eventually } from "../test/support/programs.ts";
import { KubeClient } from "./client.ts";
import { Reflector } from "./reflector.ts";

const object = (name, resourceVersion) => ({ metadata: { name, resourceVersion } });
const json =
  (...documents) =>
  (response) =>
    response.end(documents.map((document) => `${JSON.stringify(document)}\n`).join(""));

it("pages, resumes after failures, and catches up when its place has expired", async () => {
  const script = [
    (response) => response.writeHead(500).end(),
    json({ items: [object("a", "1")], metadata: { resourceVersion: "2", continue: "more" } }),
    json({ items: [object("b", "2")], metadata: { resourceVersion: "2" } }),
    json({ type: "ADDED", object: object("c", "3") }, { type: "BOOKMARK", object: object(undefined, "4") }),
    (response) => response.destroy(),
    json({ type: "ERROR", object: { code: 410, message: "too old" } }),
    json({ items: [object("b", "2"), object("c", "8")], metadata: { resourceVersion: "9" } }),
  ];
  const asked = [];
  const server = createServer((request, response) => {
    const query = new URL(request.url, "http://localhost").searchParams;
    asked.push(
      query.has("watch")
        ? `watch ${query.get("resourceVersion")}`
        : `list ${query.get("continue") ?? ""}`.trim(),
    );
    script.shift()?.(response);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const client = new KubeClient({
    server: `http://127.0.0.1:${server.address().port}`,
    options: async () => ({}),
  });
  const reflector = new Reflector(client, {
    path: "/things",
    keep: ({ metadata }) => `${metadata.name}@${metadata.resourceVersion}`,
  });
  onTestFinished(() => {
    reflector.stop();
    server.close().closeAllConnections();
  });
  const changes = [];
  reflector.changed.listen((item, previous) => changes.push(item ?? `-${previous}`));

  await eventually(() =>
    expect(asked).toEqual(["list", "list", "list more", "watch 2", "watch 4", "watch 4", "list", "watch 9"]),
  );
  expect(changes).toEqual(["a@1", "b@2", "c@3", "-a@1", "c@8"]);
});
