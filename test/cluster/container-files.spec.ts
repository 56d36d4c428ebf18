import { expect, it } from "vitest";
import { stillLoaded } from "../support/bpf-objects.ts";
import { container, Namespace, nodeNames, pod, trace } from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";
import { besideAgent } from "../support/system-pods.ts";

const server = (image, nodeName) => pod(image, [container("app", ["/opt/app/server"], image)], { nodeName });
const seen = ({ events }) => new Set(events.map(({ k8s, data }) => `${k8s.podName} ${data.argument}`));

async function bpfObjectsOfAgent(nodeName) {
  const info = await besideAgent(
    nodeName,
    'console.log(fs.readdirSync(`/proc/${pid}/fdinfo`).map((fd) => read(`/proc/${pid}/fdinfo/${fd}`)).join(""))',
  );
  return [
    ...new Set([...info.matchAll(/^(prog|map|link)_id:\s+(\d+)/gm)].map(([, kind, id]) => `${kind} ${id}`)),
  ].sort();
}

it("probes each pod's own program at a path that the node lacks", async (context) => {
  const shop = await Namespace.create(context);
  const [nodeName] = await nodeNames();
  await shop.startPods(server("server-1", nodeName), server("server-2", nodeName));
  await shop.startTrace("calls", {
    gadget: "test-calls",
    params: { file: "/opt/app/server", function: "handle_request" },
  });
  await eventually(async () =>
    expect(seen(await shop.logs("calls"))).toEqual(new Set(["server-1 1", "server-2 2"])),
  );
});

it("finds musl by the C library's short name", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startPods(server("musl"));
  await shop.startTrace("malloc", { gadget: "test-calls", params: { file: "c", function: "malloc" } });
  await eventually(async () => expect(seen(await shop.logs("malloc"))).toEqual(new Set(["musl 12345"])));
  expect((await shop.status("malloc")).attachments[0].file).toMatch(/^\/lib\/ld-musl-/);
});

it("names the node and the symbol that is absent", async (context) => {
  const shop = await Namespace.create(context);
  const [nodeName] = await nodeNames();
  await shop.startPods(server("server-1", nodeName));
  await shop.apply(
    trace("calls", { gadget: "test-calls", params: { file: "server", function: "handle_requets" } }),
  );
  await shop.kubectl(["wait", "--for=condition=Degraded", "--timeout=90s", "tg/calls"]);
  const { problems, conditions } = await shop.status("calls");
  const message = expect.stringMatching(/no symbol handle_requets; did you mean handle_request\?/);
  expect(problems).toMatchObject([
    { node: nodeName, pod: "server-1", container: "app", reason: "Unsupported", message },
  ]);
  expect(conditions).toContainEqual(expect.objectContaining({ type: "Ready", status: "False", message }));
});

it("names a pod whose file system stalls, traces its neighbour exactly, and traces it when it is back", async (context) => {
  const shop = await Namespace.create(context);
  const [nodeName] = await nodeNames();
  // The mount is the container's own, and its server's end with the pod aborts every request.
  const onFuse = `mkdir /tmp/app && cp /workloads/ticker /tmp/app && mkfifo /tmp/orders /tmp/ticks
    stalling-fs /tmp/app <>/tmp/orders & until grep -q /tmp/app /proc/mounts; do sleep 0.1; done
    exec /tmp/app/ticker <>/tmp/ticks`;
  await shop.startPods(
    pod("stalled", [{ ...container("app", onFuse), securityContext: { privileged: true } }], { nodeName }),
    pod("healthy", [container("app", "mkfifo /tmp/ticks && exec ticker <>/tmp/ticks")], { nodeName }),
  );
  const tell = (name, pipe, line) =>
    eventually(() => shop.exec(name, "sh", "-c", `test -p /tmp/${pipe} && echo ${line} >/tmp/${pipe}`));
  const ticksOf = async (name) =>
    (await shop.logs("ticks")).events
      .filter(({ k8s }) => k8s.podName === name)
      .map(({ data }) => data.argument);
  const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);
  await tell("stalled", "ticks", "semaphore");
  await tell("stalled", "orders", "stall open outsider");

  await shop.apply(trace("ticks", { gadget: "test-usdt", params: { file: "ticker" } }));
  const problem = {
    reason: "FileSystemStalled",
    message: expect.stringContaining("has not answered a request to open /tmp/app/ticker for 5s"),
  };
  const expectStalled = () =>
    eventually(async () =>
      expect(await shop.status("ticks")).toMatchObject({
        phase: "Degraded",
        containers: { traced: 1, failed: 1 },
        problems: [{ node: nodeName, pod: "stalled", ...problem }],
      }),
    );
  await expectStalled();
  await tell("healthy", "ticks", "tick 200");
  await eventually(async () => expect(await ticksOf("healthy")).toEqual(upTo(200)));
  expect((await shop.logs("ticks")).notices).toContainEqual(
    expect.objectContaining({ k8s: expect.objectContaining({ podName: "stalled" }), data: problem }),
  );

  await tell("stalled", "orders", "resume");
  await eventually(async () =>
    expect(await shop.status("ticks")).toMatchObject({
      phase: "Running",
      containers: { traced: 2 },
      problems: [],
    }),
  );
  await tell("stalled", "ticks", "tick 7");
  await eventually(async () => expect(await ticksOf("stalled")).toEqual(upTo(7)));
});

it("leaves nothing behind when the agent is killed or the trace deleted, and resumes in between", async (context) => {
  const shop = await Namespace.create(context);
  const [nodeName] = await nodeNames();
  await shop.startTrace("ticks", { gadget: "test-usdt", params: { file: "ticker" } });
  const script = "while :; do echo semaphore; echo tick 1; sleep 0.05; done | ticker";
  await shop.startPods(pod("ticker", [container("app", script)], { nodeName }));
  const raisedOverTime = async () => {
    const states = [...(await shop.kubectl(["logs", "ticker"])).matchAll(/semaphore: (\d+)/g)].map(
      ([, value]) => value !== "0",
    );
    return states.filter((raised, index) => raised !== (states[index - 1] ?? false));
  };
  const live = shop.startPlugin("logs", "ticks", "-f", "-o", "json");
  await live.until(/"type":"event"/);

  // The last test's trace may still be on its way out.
  const heldBeforeKill = await eventually(async () => {
    const held = await bpfObjectsOfAgent(nodeName);
    expect([held.length > 0, await stillLoaded(held)]).toEqual([true, held]);
    return held;
  });
  await besideAgent(nodeName, 'process.kill(pid, "SIGKILL")').catch(() => undefined);
  await eventually(async () => expect(await stillLoaded(heldBeforeKill)).toEqual([]));
  await eventually(async () => expect(await raisedOverTime()).toEqual([true, false, true]));
  await live.until(/"reason":"Gap"[^]*"type":"event"/);

  const heldByTrace = await bpfObjectsOfAgent(nodeName);
  await shop.kubectl(["delete", "tg", "ticks"]);
  await eventually(async () => expect(await raisedOverTime()).toEqual([true, false, true, false]));
  await eventually(async () =>
    expect([await bpfObjectsOfAgent(nodeName), await stillLoaded(heldByTrace)]).toEqual([[], []]),
  );
  expect([(await live.exited).code, live.stderr]).toEqual([0, expect.stringContaining("was deleted")]);
});
