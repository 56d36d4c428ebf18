// Each process says itself whether its code holds a breakpoint, and how often it has called the probed function.
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { describe, expect, it } from "vitest";
import { bpfObjectsOf } from "../support/bpf-objects.ts";
import { CGROUPFS, FakePod, startNode } from "../support/fake-kubelet.ts";
import { inCgroup, makeCgroup, params, startTrace } from "../support/local-tracing.ts";
import { workload } from "../support/paths.ts";
import { eventually, start, succeed, temporaryFolder } from "../support/programs.ts";

const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);
const said = (trace) => trace.notices.map(({ data }) => data.message).join("\n");
const numbersOf = ({ events }, pid) =>
  events.filter(({ proc }) => proc.pid === pid).map(({ data }) => data.argument ?? Number(data.message));
const totalOf = ({ summaries }) =>
  summaries.flatMap(({ data }) => data.rows).reduce((sum, { count }) => sum + count, 0);
const untilLooks = (program, state, line = "look") =>
  eventually(async () => expect(await program.ask(line)).toMatch(state));

/** Each test has a copy of the program, so that no other test's probes or processes bear on it. */
function makeScene() {
  const [cgroup, file] = [makeCgroup(), `${temporaryFolder()}/sharer`];
  copyFileSync(workload("sharer"), file);
  const launch = async (argv) => {
    const program = start(argv);
    await program.ask("look");
    return Object.assign(program, { pid: program.child.pid });
  };
  return {
    cgroup,
    file,
    launch,
    selected: () => launch(inCgroup(cgroup, [file])),
    bystander: () => launch([file]),
    trace: (...flags) => startTrace("trace", ["--cgroup", cgroup, `p:${file}:work "%d", arg1`, ...flags]),
  };
}

/** Has a bystander hit the probes until they have left its code. */
const makePay = (bystander, [work, look] = ["call 2000", "look"]) =>
  eventually(async () => {
    await bystander.ask(work);
    expect(await bystander.ask(look)).toMatch(/^clean/);
  });

const PROBES = {
  "trace's function": (file) => ["trace", `p:${file}:work "%d", arg1`],
  "trace's return": (file) => ["trace", `r:${file}:work "%d", $entry(arg1)`],
  "trace's USDT probe": (file) => ["trace", `u:${file}:work "%d", arg1`],
  "a gadget's function": (file) => ["test-calls", ...params({ file, function: "work" })],
  "a gadget's USDT probe": (file) => ["test-usdt", ...params({ file, probe: "sharer:work" })],
};

describe.each(Object.entries(PROBES))("%s", (_name, argsFor) => {
  const traceIn = ({ cgroup, file }, ...more) => {
    const [gadget, ...flags] = argsFor(file);
    return startTrace(gadget, ["--cgroup", cgroup, ...flags, ...more]);
  };

  it("never touches a replica that was running before the trace", async () => {
    const scene = makeScene();
    const [selected, bystander] = [await scene.selected(), await scene.bystander()];
    const trace = await traceIn(scene);
    expect(await bystander.ask("look")).toBe("clean 0");
    expect(await selected.ask("look")).toMatch(/^probed/);
    for (const program of [bystander, selected]) await program.ask("call 50");
    await trace.stop();
    expect(numbersOf(trace, selected.pid)).toEqual(upTo(50));
    expect(trace.events).toHaveLength(50);
    expect(said(trace)).toMatch(/each process is probed by itself.*first milliseconds are not traced/);
    expect(await selected.ask("look")).toBe("clean 0");
  });

  it("leaves a later bystander once it pays, and then follows a fork", async () => {
    const scene = makeScene();
    const selected = await scene.selected();
    const trace = await traceIn(scene);
    const bystander = await scene.bystander();
    expect(await bystander.ask("look")).toMatch(/^probed/);
    await makePay(bystander);
    await trace.until(/hit the probes often/);
    expect(await bystander.ask("look")).toBe("clean 0");
    await selected.ask("call 50");
    const child = Number(await selected.ask("fork"));
    await eventually(async () => {
      await selected.ask("call 1");
      expect(numbersOf(trace, child)).toContain(1);
    });
    await selected.ask("call 50");
    await trace.stop();
    expect(numbersOf(trace, selected.pid)).toEqual(upTo(50));
    expect(numbersOf(trace, child).filter((number) => number > 1)).toEqual(upTo(50).slice(1));
  });
});

it.each([
  ["entries", (file) => `p:${file}:work()`, []],
  ["paired returns", (file) => `r:${file}:work():u8:$latency > 0`, []],
  ["the kernel's return probe", (file) => `r:${file}:work():u8:$retval > 0`, ["--unsafe"]],
])(
  "counts busy threads' %s exactly while the probes move there and back",
  async (_name, specifier, flags) => {
    const scene = makeScene();
    const [busy, leaving] = [await scene.selected(), await scene.selected()];
    const trace = await startTrace("argdist", [
      "--cgroup",
      scene.cgroup,
      "-C",
      specifier(scene.file),
      ...flags,
    ]);
    const bystander = await scene.bystander();
    await busy.ask("spin");
    await makePay(bystander);
    await trace.until(/hit the probes often/);
    await leaving.ask("leave");
    await trace.until(/lost its main thread.*the whole file is probed from now on/);
    const calls = Number(await busy.ask("rest"));
    await leaving.ask("call 7");
    await trace.stop();
    expect(calls).toBeGreaterThan(0);
    expect([totalOf(trace), trace.lost]).toEqual([calls + 7, 0]);
  },
);

it("gives twenty specifiers one link in a file, and moves them together", async () => {
  const scene = makeScene();
  const selected = await scene.selected();
  const spares = upTo(19).map((number) => `p:${scene.file}:spare${9 + number}`);
  const trace = await scene.trace(...spares, `p:${scene.file}:absent`);
  const linksOnFile = async () => {
    const links = JSON.parse((await succeed(["/usr/sbin/bpftool", "-j", "link", "show"])).stdout);
    const own = bpfObjectsOf(trace.child.pid);
    // An older bpftool gives only the number of this type of link.
    return links.filter(({ id, type }) => own.includes(`link ${id}`) && [12, "uprobe_multi"].includes(type));
  };
  await makePay(await scene.bystander());
  await trace.until(/hit the probes often/);
  expect(await linksOnFile()).toHaveLength(1);
  await selected.ask("call 20");
  await trace.stop();
  expect(numbersOf(trace, selected.pid)).toEqual(upTo(20));
  expect(said(trace).match(/^tracing .*hit the probes often/gm)).toHaveLength(20);
  expect(said(trace)).toMatch(/no symbol absent/);
});

it("stays on the whole file, and misses no fork, while a bystander is idle", async () => {
  const scene = makeScene();
  const selected = await scene.selected();
  const trace = await scene.trace();
  await (await scene.bystander()).ask("call 100");
  await selected.ask("call 5000");
  for (const _ of upTo(5)) await selected.ask("brief");
  expect((await trace.stop()).events).toHaveLength(5050);
  expect(said(trace)).not.toMatch(/by itself/);
});

it("says so when a short-lived process may have been missed, and misses no more", async () => {
  const scene = makeScene();
  const [selected] = [await scene.selected(), await scene.bystander()];
  const trace = await scene.trace();
  await selected.ask("brief");
  await trace.until(/"Missed".*a short-lived process ran.*the whole file is probed from now on/);
  const children = [];
  for (const _ of upTo(5)) children.push(Number(await selected.ask("brief")));
  await trace.stop();
  expect(children.map((pid) => numbersOf(trace, pid))).toEqual(children.map(() => upTo(10)));
});

it("with file pinned, goes on probing a bystander that pays", async () => {
  const scene = makeScene();
  const [selected, bystander] = [await scene.selected(), await scene.bystander()];
  const trace = await scene.trace("--probe-placement", "file");
  for (const _ of upTo(5)) await bystander.ask("call 20000");
  await selected.ask("brief");
  expect(await bystander.ask("look")).toMatch(/^probed/);
  expect((await trace.stop()).events).toHaveLength(10);
});

describe("with process pinned", () => {
  const pinned = (scene) => scene.trace("--probe-placement", "process");

  it("keeps a process's probes through an exec, and states a gap without moving them", async () => {
    const scene = makeScene();
    const selected = await scene.selected();
    const trace = await pinned(scene);
    const bystander = await scene.bystander();
    selected.child.stdin.write("exec\ncall 20\n");
    await eventually(() => expect(numbersOf(trace, selected.pid)).toEqual(upTo(20)));
    await selected.ask("brief");
    await trace.until(/"Missed".*a short-lived process ran while each process was probed by itself"/);
    expect(await bystander.ask("look")).toBe("clean 0");
  });

  it("probes a process once after another of its threads has executed a program", async () => {
    const scene = makeScene();
    const selected = await scene.selected();
    const trace = await pinned(scene);
    await selected.ask("exec in thread");
    await trace.until(/lost its main thread/);
    await untilLooks(selected, /^probed/);
    await selected.ask("call 20");
    expect(numbersOf(await trace.stop(), selected.pid)).toEqual(upTo(20));
  });

  it("says that it cannot probe a process without its main thread", async () => {
    const scene = makeScene();
    const selected = await scene.selected();
    const trace = await pinned(scene);
    await selected.ask("leave");
    await trace.until(/cannot trace .*main thread has exited/);
    expect(said(trace)).toMatch(/events may be missing/);
  });

  it("follows processes that start later, move in and move out", async () => {
    const scene = makeScene();
    const [first, moved] = [await scene.selected(), await scene.bystander()];
    const trace = await pinned(scene);
    const later = await scene.selected();
    writeFileSync(`${scene.cgroup}/cgroup.procs`, String(moved.pid));
    writeFileSync(`${dirname(scene.cgroup)}/cgroup.procs`, String(first.pid));
    for (const program of [later, moved]) await untilLooks(program, /^probed/);
    await untilLooks(first, /^clean/);
    for (const program of [first, later, moved]) await program.ask("call 20");
    await trace.stop();
    expect([first, later, moved].map(({ pid }) => numbersOf(trace, pid))).toEqual([[], upTo(20), upTo(20)]);
  });

  it("gives up the links of a process that has ended", async () => {
    const scene = makeScene();
    await scene.selected();
    const trace = await pinned(scene);
    const links = () => bpfObjectsOf(trace.child.pid).filter((it) => it.startsWith("link"));
    const before = links();
    const later = await scene.selected();
    await untilLooks(later, /^probed/);
    await eventually(() => expect(links()).toHaveLength(before.length + 1));
    await later.stop();
    await eventually(() => expect(links()).toEqual(before));
  });
});

it("lets two traces on one file each leave the other's processes", async () => {
  const scene = makeScene();
  const otherCgroup = makeCgroup();
  const first = await scene.selected();
  const firstTrace = await scene.trace();
  const second = await scene.launch(inCgroup(otherCgroup, [scene.file]));
  const secondTrace = await startTrace("trace", ["--cgroup", otherCgroup, `p:${scene.file}:work "%d", arg1`]);
  const bystander = await scene.bystander();
  await makePay(bystander);
  for (const program of [first, second]) await program.ask("call 20");
  await firstTrace.stop();
  expect(await first.ask("look")).toBe("clean 0");
  await second.ask("call 5");
  await secondTrace.stop();
  expect([numbersOf(firstTrace, first.pid), firstTrace.events.length]).toEqual([upTo(20), 20]);
  expect(numbersOf(secondTrace, second.pid)).toEqual([...upTo(20), ...upTo(5)]);
});

it("follows pods that are deselected, selected again and started later, and says so in status", async () => {
  const { file, launch } = makeScene();
  const node = await startNode(CGROUPFS, 2, { gadget: undefined, trace: [`p:${file}:work "%d", arg1`] });
  const startPod = async (name) => {
    const pod = new FakePod(node, name);
    const program = await launch(inCgroup(pod.start("app"), [file]));
    await eventually(() => expect(node.tracer.coverage().attachments.map((it) => it.pod)).toContain(name));
    const label = (labels) => Object.assign(pod.metadata, { labels }) && pod.publish();
    return { program, label };
  };
  const perProcess = () => node.tracer.coverage().attachments.map((it) => it.perProcess);
  const [staying, leaving] = [await startPod("staying"), await startPod("leaving")];
  expect(perProcess()).toEqual([undefined, undefined]);
  leaving.label({});
  await makePay(leaving.program);
  await eventually(() => expect(perProcess()).toEqual([true]));
  const later = await startPod("later");
  leaving.label({ app: "traced" });
  await eventually(() => expect(perProcess()).toEqual([true, true, true]));
  for (const { program } of [staying, leaving, later]) await program.ask("call 3");
  node.tracer.flush();
  later.label({});
  await untilLooks(later.program, /^clean/);
  await node.tracer.stop();
  const events = node.records.filter(({ type }) => type === "event");
  expect(events.map(({ k8s, data }) => `${k8s.podName} ${data.message}`).sort()).toEqual(
    ["later", "leaving", "staying"].flatMap((pod) => upTo(3).map((number) => `${pod} ${number}`)),
  );
});

it("keeps the C library probed as a whole for as long as selected processes start", async () => {
  const scene = makeScene();
  const folder = dirname(scene.file);
  const { stdout } = await succeed(["gcc", "-print-file-name=libc.so.6"]);
  copyFileSync(stdout.trim(), `${folder}/libc.so.6`);
  const argv = ["env", `LD_LIBRARY_PATH=${folder}`, scene.file];
  const [selected, bystander] = [await scene.launch(inCgroup(scene.cgroup, argv)), await scene.launch(argv)];
  expect(readFileSync(`/proc/${selected.pid}/maps`, "utf8")).toContain(`${folder}/libc.so.6`);
  const trace = await startTrace("argdist", [
    "--cgroup",
    scene.cgroup,
    "-C",
    `p:${folder}/libc.so.6:getppid()`,
  ]);
  let runs = 0;
  for (const endMs = Date.now() + 8000; Date.now() < endMs; runs++) {
    await bystander.ask("libc 2000");
    await succeed(inCgroup(scene.cgroup, argv), { input: "libc 1000\n" });
  }
  expect(await bystander.ask("look libc")).toBe("probed");
  await makePay(bystander, ["libc 2000", "look libc"]);
  await selected.ask("libc 3");
  expect(totalOf(await trace.stop())).toBe(1000 * runs + 3);
});

it("spares a Python of the same file under trace-gc, and loses none of the selected one's collections", async () => {
  const [cgroup, python] = [makeCgroup(), `${temporaryFolder()}/python3`];
  copyFileSync("/usr/bin/python3", python);
  const script = `
import ctypes, gc, sys
gc.disable()
code = ctypes.cast(ctypes.pythonapi.PyGC_Collect, ctypes.c_void_p).value
start, end = next(r for r in ([int(x, 16) for x in line.split()[0].split("-")] for line in open("/proc/self/maps")) if r[0] <= code < r[1])
original = ctypes.string_at(start, end - start)
for line in sys.stdin:
    for _ in range(int(line)): gc.collect(0)
    print("clean" if ctypes.string_at(start, end - start) == original else "probed", flush=True)`;
  const [selected, bystander] = [inCgroup(cgroup, [python]), [python]].map((argv) =>
    start([...argv, "-c", script]),
  );
  for (const program of [selected, bystander]) await program.ask("0");
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup]);
  expect(await bystander.ask("0")).toBe("probed");
  await selected.ask("100");
  await makePay(bystander, ["1000", "0"]);
  expect(await selected.ask("100")).toBe("probed");
  await trace.stop();
  expect([trace.events.length, trace.lost]).toEqual([200, 0]);
});
