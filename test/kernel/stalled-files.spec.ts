// Containers whose file system stops answering, beside a healthy one.
import { stat } from "node:fs/promises";
import { expect, it } from "vitest";
import { MAX_HELPERS_PER_NAMESPACE } from "../../agent/files/helper-pool.ts";
import { bpfObjectsOf } from "../support/bpf-objects.ts";
import { descriptors, FakeNode, helpers, mountStalling, tickerFolder } from "../support/container-node.ts";
import { inCgroup, makeCgroup, params, startTrace } from "../support/local-tracing.ts";
import { eventually, start } from "../support/programs.ts";

const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);
const argumentsOf = (trace, pod) => trace.dataOf("event", pod).map(({ argument }) => argument);

async function runTicker(node, name, argv, namespace) {
  const ticker = node.run(name, argv, namespace);
  await ticker.ask("semaphore");
  return ticker;
}

/** Its ticker runs from a file system of its own, which then stops answering the agent. */
async function stalledTicker(node, folder, name, operation) {
  const server = await mountStalling(folder);
  const ticker = await runTicker(node, name, server.inside([`${folder}/ticker`]));
  await server.ask(`stall ${operation}`);
  return { name, server, ticker };
}

it("names each container whose file system stalls, traces the others exactly, and traces it when it is back", async () => {
  const [node, folder] = [new FakeNode(), tickerFolder()];
  const operations = { lookup: "find", open: "open", read: "read", flush: "open" };
  const stalled = await Promise.all(Object.keys(operations).map((it) => stalledTicker(node, folder, it, it)));
  const healthy = await runTicker(node, "healthy", [`${folder}/ticker`]);
  const starting = node.trace({ gadget: "test-usdt", params: { file: `${folder}/link` } });

  // With four requests held, libuv's pool would be used up, and one queue would never reach the neighbour.
  await eventually(async () => {
    for (const { server } of stalled) expect(await server.ask("held")).toBe("1");
  });
  await stat(folder);
  await healthy.ask("await");
  const trace = await starting;
  await healthy.ask("tick 500");
  await eventually(() =>
    expect(trace.problems()).toEqual(
      Object.fromEntries(
        Object.entries(operations).map(([pod, verb]) => [
          pod,
          expect.stringMatching(
            `^FileSystemStalled: its file system has not answered a request to ${verb} ${folder}/\\w+ for 5s`,
          ),
        ]),
      ),
    ),
  );
  expect(trace.tracer.coverage().containers).toEqual({ selected: 5, traced: 1, waiting: 0, failed: 4 });

  for (const { server } of stalled) await server.ask("resume");
  await eventually(() =>
    expect(trace.tracer.coverage()).toMatchObject({ containers: { traced: 5 }, problems: [] }),
  );
  for (const { ticker } of stalled) await ticker.ask("tick 7");
  await trace.tracer.stop();
  expect(argumentsOf(trace, "healthy")).toEqual(upTo(500));
  for (const { name, server } of stalled) {
    expect(argumentsOf(trace, name)).toEqual(upTo(7));
    expect(trace.dataOf("notice", name).map(({ reason }) => reason)).toEqual([
      "FileSystemStalled",
      "Attached",
    ]);
    // Neither this process, nor libbpf or the kernel on its behalf, has ever asked.
    expect((await server.ask("askers")).trim().split(" ").sort()).toEqual([
      "file-helper",
      "nsenter",
      "ticker",
    ]);
  }
});

it("holds one helper for each stalled container up to its namespace's share, and stops without them", async () => {
  const [node, folder] = [new FakeNode(), tickerFolder()];
  const server = await mountStalling(folder);
  const count = MAX_HELPERS_PER_NAMESPACE + 3;
  await Promise.all(
    upTo(count).map((n) => runTicker(node, `stalled-${n}`, server.inside([`${folder}/ticker`]))),
  );
  const healthy = await runTicker(node, "healthy", [`${folder}/ticker`], "bank");
  await server.ask("stall open");
  const before = descriptors();
  const spec = { gadget: "test-usdt", params: { file: "ticker" } };
  const traces = await Promise.all([node.trace(spec), node.trace(spec)]);
  for (const { tracer } of traces)
    await eventually(() => expect(tracer.coverage().containers).toMatchObject({ traced: 1, failed: count }));
  await healthy.ask("tick 100");
  const messages = traces[0].records
    .filter(({ data }) => data.reason === "FileSystemStalled")
    .map(({ data }) => data.message);
  expect(messages.filter((message) => message.includes("hold all the helpers"))).toHaveLength(3);

  await Promise.all(traces.map(({ tracer }) => tracer.stop()));
  expect(traces.map((trace) => argumentsOf(trace, "healthy"))).toEqual([upTo(100), upTo(100)]);
  expect(bpfObjectsOf(process.pid)).toEqual([]);
  // A trace that comes and goes meanwhile is told at once, and adds nothing.
  const held = descriptors();
  const later = await node.trace(spec);
  await eventually(() =>
    expect(later.tracer.coverage().containers).toMatchObject({ traced: 1, failed: count }),
  );
  await later.tracer.stop();
  expect([await server.ask("held"), descriptors()]).toEqual([String(MAX_HELPERS_PER_NAMESPACE), held]);

  await server.ask("resume");
  await eventually(() => expect([helpers(), descriptors()]).toEqual([[], before]));
});

it("lets listings, scripts and stack names go on without a stalled container", async () => {
  const [node, folder] = [new FakeNode(), tickerFolder()];
  const server = await mountStalling(folder);
  const stalled = await runTicker(node, "stalled", server.inside([`${folder}/ticker`]));
  const healthy = await runTicker(node, "healthy", [`${folder}/ticker`]);
  const stacks = await node.trace({ trace: ["ticker:tick"], params: { userStack: true } });
  const innermost = (pod) => stacks.dataOf("event", pod).map(({ userStack }) => userStack[0].split(" ")[0]);
  await server.ask("stall open");
  await stalled.ask("tick 1");
  const [listing, script] = await Promise.all([
    node.trace({ gadget: "tplist", params: { library: "ticker" } }),
    node.trace({ bpftrace: `uprobe:${folder}/ticker:tick { printf("%d\\n", arg0); }` }),
  ]);
  expect(listing.dataOf("listing", "healthy").map(({ name }) => name)).toEqual(["tick"]);
  expect(listing.dataOf("notice", "stalled")).toEqual([
    {
      reason: "FileSystemStalled",
      message: expect.stringMatching(/^its listing is incomplete: its file system has not answered/),
    },
  ]);
  expect(script.problems()).toEqual({ stalled: expect.stringMatching(/^FileSystemStalled/) });
  await healthy.ask("tick 3");
  await eventually(() =>
    expect(script.dataOf("event", "healthy").map(({ message }) => message)).toEqual(["1", "2", "3"]),
  );
  await eventually(() => expect(innermost("healthy")).toEqual(Array(3).fill("tick+0x0")));
  expect([innermost("stalled"), stacks.problems()]).toEqual([
    [expect.stringMatching(/^0x/)],
    { stalled: expect.stringMatching(/^FileSystemStalled/) },
  ]);

  await server.ask("resume");
  await eventually(async () => {
    await stalled.ask("tick 1");
    expect([script.problems(), script.dataOf("event", "stalled").length > 0]).toEqual([{}, true]);
  });
  expect([innermost("stalled").at(-1), stacks.problems()]).toEqual(["tick+0x0", {}]);
});

// Two cases in one test, as each only waits for a quarter of a minute.
it("gives up on a file system that is always just in time, and on one that holds bpftrace itself", async () => {
  const [slowNode, node, folder] = [new FakeNode(), new FakeNode(), tickerFolder()];
  const slowServer = await mountStalling(folder);
  await runTicker(slowNode, "slow", slowServer.inside([`${folder}/ticker`]));
  await slowServer.ask("delay open 3800");
  const slow = slowNode
    .trace({ gadget: "test-usdt", params: { file: "ticker" } })
    .then(({ problems }) => problems());

  const { server } = await stalledTicker(node, folder, "stalled", "open bpftrace");
  const starting = node.trace({ bpftrace: `uprobe:${folder}/ticker:tick { @ = count(); }` });
  await eventually(async () => expect(await server.ask("held")).toBe("1"));
  await server.ask("stall open bpftrace,file-helper");
  const script = await starting;
  expect(script.problems()).toEqual({ stalled: expect.stringMatching(/^FileSystemStalled/) });
  await script.tracer.stop();
  expect(await server.ask("held")).toBe("2");
  expect(await slow).toEqual({
    slow: expect.stringMatching(/^FileSystemStalled: .* waiting for 15s out of 30/),
  });
});

it("lets the plugin exit, with its probes gone, while a request cannot be killed", async () => {
  const [cgroup, folder] = [makeCgroup(), tickerFolder()];
  const server = await mountStalling(folder);
  const healthy = start(inCgroup(cgroup, [`${folder}/ticker`]));
  await healthy.ask("semaphore");
  const trace = await startTrace("test-usdt", ["--cgroup", cgroup, ...params({ file: "ticker" })]);
  await server.ask("stall open");
  start(inCgroup(cgroup, server.inside([`${folder}/ticker`])));
  await eventually(async () => expect(await server.ask("held")).toBe("1"));
  await healthy.ask("tick 10");
  await trace.stop();
  expect([trace.code, trace.events.length]).toEqual([0, 10]);
  expect([await healthy.ask("semaphore"), await server.ask("held")]).toEqual(["semaphore: 0", "1"]);
});
