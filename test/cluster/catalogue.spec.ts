import { expect, it } from "vitest";
import { container, idle, Namespace, nodeNames, pod, trace, tryKubectl } from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";

it("runs a sensitive gadget only if the chart names it, and changes a live parameter without a gap", async (context) => {
  const shop = await Namespace.create(context);
  const refused = await tryKubectl(
    ["apply", "-n", shop.name, "-f", "-"],
    JSON.stringify(trace("ssl", { gadget: "trace-ssl" })),
  );
  expect([refused.code, refused.stderr]).toEqual([
    1,
    expect.stringMatching(/trace-ssl shows payloads.*sensitiveGadgets/),
  ]);

  const counting = "n=100000; while :; do echo $((n += 1)); sleep 0.01; done >/dev/null";
  await shop.startPods(pod("counter", [container("app", counting)]));
  await shop.startTrace("io", { gadget: "trace-io", params: { fd: 1, maxBytes: 6 } });
  const written = async () => (await shop.logs("io")).events.map(({ data }) => data.data);
  await eventually(async () => expect((await written()).at(-1)).toMatch(/^\d{6}$/));
  await shop.patchTrace("io", { params: { maxBytes: 7 } });
  await eventually(async () => expect((await written()).at(-1)).toMatch(/^\d{6}\n$/));

  const numbers = (await written()).map(Number);
  expect(numbers).toEqual(numbers.map((_, index) => numbers[0] + index));
  expect((await shop.logs("io")).notices.map(({ data }) => data.reason)).not.toContain("Gap");
});

it("ranks the files of pods on different nodes in one list", async (context) => {
  const shop = await Namespace.create(context);
  const [first, second] = await nodeNames();
  await shop.startPods(pod("a", [idle()], { nodeName: first }), pod("b", [idle()], { nodeName: second }));
  await shop.startTrace("files", {
    gadget: "top-file",
    params: { cumulative: true, sort: "writtenBytes", top: 2 },
  });
  for (const [name, count] of Object.entries({ a: 2, b: 3 }))
    await shop.exec(name, "dd", "if=/dev/zero", "of=/tmp/data", "bs=1000", `count=${count}`);
  const row = (name, count) => ({
    key: [shop.name, name, "dd", "/tmp/data"],
    count,
    sums: { readBytes: 0, writtenBytes: count * 1000 },
  });
  await eventually(async () =>
    expect((await shop.logs("files")).summaries.at(-1).data.rows).toEqual([row("b", 3), row("a", 2)]),
  );
});

it("takes a snapshot of every node's pods, and ends by itself", async (context) => {
  const shop = await Namespace.create(context);
  const [first, second] = await nodeNames();
  await shop.startPods(pod("a", [idle()], { nodeName: first }), pod("b", [idle()], { nodeName: second }));
  const { code, events } = await shop.plugin("run", "snapshot-process", "-o", "json");
  expect([code, events.map(({ k8s, proc }) => `${k8s.podName} ${proc.comm}`).sort()]).toEqual([
    0,
    ["a sleep", "b sleep"],
  ]);
});

/** A client pod on one node, and a server behind a service on another. */
async function startClientAndServer(shop) {
  const [first, second] = await nodeNames();
  const labels = { app: "db" };
  await shop.apply({
    apiVersion: "v1",
    kind: "Service",
    metadata: { name: "db" },
    spec: { selector: labels, ports: [{ port: 8080 }] },
  });
  await shop.startPods(
    pod("client", [idle()], { nodeName: first }),
    pod("db-0", [container("app", "httpd -f -p 8080 -h /tmp", "busybox")], { nodeName: second, labels }),
  );
  return {
    pod: (await shop.get("pod", "db-0")).status.podIP,
    service: (await shop.get("service", "db")).spec.clusterIP,
  };
}

const request = (shop, address) =>
  eventually(() => shop.exec("client", "sh", "-c", `echo GET / | nc -w 3 ${address} 8080`));

it("names peers as pods and services, but only those of a trace's own namespace", async (context) => {
  const [shop, other] = [await Namespace.create(context), await Namespace.create(context)];
  const [own, foreign] = await Promise.all([startClientAndServer(shop), startClientAndServer(other)]);
  await shop.startTrace("tcp", {
    gadget: "trace-tcp",
    pods: ["client"],
    filter: 'data.operation == "connect"',
  });
  await shop.startTrace("top", { gadget: "top-tcp", pods: ["client"], params: { cumulative: true } });
  const wide = shop.startPlugin("run", "trace-tcp", "client", "--cluster-scope", "-o", "json");
  await wide.until(/"Ready"/);
  for (const address of [own.pod, own.service, foreign.pod]) await request(shop, address);

  const names = ({ events }) =>
    Object.fromEntries(events.map(({ data }) => [data.peerAddress, data.peerName]));
  const expected = {
    [own.pod]: `pod/${shop.name}/db-0`,
    [own.service]: `service/${shop.name}/db`,
    [foreign.pod]: null,
  };
  await eventually(async () => expect(names(await shop.logs("tcp"))).toEqual(expected));
  await eventually(() =>
    expect(names(wide)).toEqual({ ...expected, [foreign.pod]: `pod/${other.name}/db-0` }),
  );
  await eventually(async () => {
    const { rows } = (await shop.logs("top")).summaries.at(-1).data;
    expect(Object.fromEntries(rows.map(({ key }) => [key[4], key[6]]))).toEqual(expected);
  });
});

it("attaches to each selected pod's network and cgroup, and not to the node's network", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startTrace("packets", {
    gadget: "capture-packets",
    pods: ["client", "on-node"],
    params: { port: 8080 },
  });
  await shop.startTrace("cgroups", { gadget: "cgroup-programs", pods: ["client"] });
  await shop.apply(pod("on-node", [idle()], { hostNetwork: true }));
  const server = await startClientAndServer(shop);
  await eventually(async () =>
    expect(await shop.status("packets")).toMatchObject({
      attachments: [{ pod: "client", method: "socket filter" }],
      problems: [{ pod: "on-node", message: expect.stringContaining("shares the machine's network") }],
    }),
  );
  await eventually(async () =>
    expect((await shop.status("cgroups")).attachments).toMatchObject([{ method: "cgroup" }]),
  );
  await request(shop, server.pod);

  const serverName = `pod/${shop.name}/db-0`;
  await eventually(async () => {
    const { events } = await shop.logs("packets");
    expect(
      new Set(
        events.map(({ k8s, data }) => `${k8s.podName} ${data.direction} ${data.sourceName === serverName}`),
      ),
    ).toEqual(new Set(["client out false", "client in true"]));
  });
  await eventually(async () =>
    expect((await shop.logs("cgroups")).events[0]).toMatchObject({
      k8s: { podName: "client" },
      data: { hook: "connect", port: 8080 },
    }),
  );
});
