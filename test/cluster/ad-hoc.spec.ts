import { expect, it } from "vitest";
import { container, Namespace, nodeNames, pod, trace, tryKubectl } from "../support/cluster.ts";
import { pythonStats } from "../support/gc-truth.ts";
import { eventually } from "../support/programs.ts";
import { totals } from "../support/summaries.ts";

const API = { labels: { app: "api" } };
const steady = (name, more) => pod(name, [container("app", ["calls", "steady", "100000000"])], more);

it("argdist merges its results across nodes, splits them by pod, and leaves out unselected pods", async (context) => {
  const shop = await Namespace.create(context);
  const [first, second] = await nodeNames();
  await shop.startPods(
    steady("a", { nodeName: first, ...API }),
    steady("b", { nodeName: second, ...API }),
    steady("other", { nodeName: first }),
  );
  const specifier = "r:calls:take(long value):u64:$retval:$entry(value) > 3#doubled";
  await shop.startTrace("merged", {
    argdist: [`-H ${specifier}`],
    selector: { matchLabels: API.labels },
    params: { cumulative: true },
  });
  const split = shop.startPlugin("argdist", "-l", "app=api", "-H", specifier, "--by", "pod", "-o", "json");
  await split.until(/"reason":"Ready"/);
  for (const [name, last] of Object.entries({ other: 99, a: 7, b: 15 }))
    await shop.exec(name, "calls", "take", "4", String(last));

  await eventually(async () =>
    expect(totals((await shop.logs("merged")).summaries.slice(-1))).toEqual({ 8: 8, 16: 8 }),
  );
  await eventually(() => {
    const ofPod = (name) => totals(split.summaries.filter(({ k8s }) => k8s?.podName === name));
    expect([ofPod("a"), ofPod("b"), ofPod("other")]).toEqual([{ 8: 4 }, { 8: 4, 16: 8 }, {}]);
  });
  expect(await shop.kubectl(["get", "tg", "merged"])).toMatch(/merged +argdist +Running +2 +2 /);

  const counted = await tryKubectl([
    "tracegadget",
    "argdist",
    "a",
    "--namespace",
    shop.name,
    "-i",
    "3",
    "-n",
    "2",
    "-C",
    "p:calls:take():char*:$COMM",
  ]);
  expect([counted.code, counted.stdout.match(/^ +\d+ +\$COMM = calls$/gm)]).toEqual([
    0,
    [expect.any(String), expect.any(String)],
  ]);
});

it("trace and tplist work on a pod's own files", async (context) => {
  const shop = await Namespace.create(context);
  const gated = "mkfifo /tmp/go; python3 /workloads/gc_load.py gated <>/tmp/go; exec sleep 600";
  await shop.startPods(
    pod("api-0", [container("app", gated), container("java", ["java", "-cp", "/workloads", "Churn"])], API),
    steady("busy"),
  );

  const listing = await shop.plugin("tplist", "api-0", "hotspot:*gc*", "-v");
  expect([listing.code, listing.stdout]).toEqual([
    0,
    expect.stringMatching(
      /api-0 \[java\]\n\/workloads\/jre\/\S+ hotspot:gc__begin\n +arg1: bool full\n +site/,
    ),
  ]);

  const probe = 'u:python:gc__start (arg1 == 2) "full collection, gen %d", generation';
  const tracing = shop.startPlugin("trace", "-l", "app=api", probe, "-o", "json");
  await tracing.until(/"reason":"Ready"/);
  await shop.kubectl(["exec", "api-0", "-c", "app", "--", "sh", "-c", "echo >/tmp/go"]);
  const { collections } = await eventually(async () =>
    pythonStats(await shop.kubectl(["logs", "api-0", "-c", "app"])),
  );
  await eventually(() =>
    expect(tracing.messages).toEqual(Array(collections[2]).fill("full collection, gen 2")),
  );
  expect(tracing.events[0].k8s).toMatchObject({ podName: "api-0", containerName: "app" });

  const { events } = await shop.plugin("trace", "busy", "calls:take", "-U", "-M", "1", "-o", "json");
  expect(events.map(({ data }) => data.userStack.slice(0, 2))).toEqual([
    ["take+0x0 [/workloads/calls]", expect.stringMatching(/^main\+0x\w+ \[\/workloads\/calls\]$/)],
  ]);

  const missing = await shop.plugin("trace", "busy", "calls:tkae");
  expect([missing.code, missing.stderr]).toEqual([
    1,
    expect.stringMatching(/busy \[app\]: .*no symbol tkae; did you mean take/),
  ]);
});

it("only the cluster kind reaches into the kernel", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startPods(steady("busy"));
  // Only when it sleeps: on a busy machine it is also preempted, with another stack.
  const kernelProbe = 't:sched:sched_switch (args->prev_state == 1) "%s", args->prev_comm';
  const applied = await tryKubectl(
    ["apply", "-n", shop.name, "-f", "-"],
    JSON.stringify(trace("kernel", { trace: [kernelProbe] })),
  );
  expect([applied.code, applied.stderr]).toEqual([
    1,
    expect.stringMatching(/column 1: a tracepoint outside syscalls needs a ClusterTraceGadget/),
  ]);

  const [event] = (
    await shop.plugin("trace", "busy", kernelProbe, "--cluster-scope", "-K", "-M", "1", "-o", "json")
  ).events;
  expect(event).toMatchObject({
    k8s: { podName: "busy" },
    data: { message: "calls", kernelStack: expect.arrayContaining([expect.stringMatching(/nanosleep\+/)]) },
  });

  // Even given a kernel address, a namespace's probe reads nothing there.
  const [address] = (
    await shop.plugin(
      "trace",
      "busy",
      'sys_clock_nanosleep "%p", $task->comm',
      "--cluster-scope",
      "-M",
      "1",
      "-o",
      "json",
    )
  ).messages;
  const peek = async (probe, ...flags) =>
    (await shop.plugin("trace", "busy", `${probe} "%s", ${address}`, "-M", "1", "-o", "json", ...flags))
      .messages;
  expect([await peek("t:sched:sched_switch", "--cluster-scope"), await peek("sys_clock_nanosleep")]).toEqual([
    ["calls"],
    ["(unreadable)"],
  ]);

  const { lines } = await shop.plugin("tplist", "busy", "--tracepoints", "*sched*");
  expect([lines.length > 0, lines.filter((line) => !line.startsWith("syscalls:"))]).toEqual([true, []]);
});
