// What a person sees, in a real terminal, and what a recording keeps of it.
import { cpSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { parse, stringify } from "yaml";
import { recordedFrames } from "../../stream/recording.ts";
import { pythonStats } from "../support/gc-truth.ts";
import { inCgroup, makeCgroup, startTrace, traceCommand } from "../support/local-tracing.ts";
import { TRACEGADGET, workload } from "../support/paths.ts";
import { eventually, run, start, succeed, temporaryFolder } from "../support/programs.ts";

const PYTHON = ["/usr/bin/python3", workload("gc_load.py")];
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

async function terminal(argv) {
  const tmux = ["tmux", "-u", "-f", "/dev/null", "-S", `${temporaryFolder()}/socket`];
  await succeed([
    ...tmux,
    "new-session",
    "-d",
    "-x",
    "110",
    "-y",
    "12",
    "sh",
    "-c",
    'trap : INT; "$@"; echo "exit $?"; cat',
    "sh",
    ...argv,
  ]);
  onTestFinished(() => run([...tmux, "kill-server"]));
  const read = async () => (await succeed([...tmux, "capture-pane", "-p", "-e", "-S", "-"])).stdout;
  return {
    shows: (pattern) =>
      eventually(async () => {
        const text = await read();
        expect(text).toMatch(pattern);
        return text;
      }),
    interrupt: () => succeed([...tmux, "send-keys", "C-c"]),
  };
}

it("gc redraws in place without colour under NO_COLOR, and leaves totals that equal Python's own", async () => {
  const cgroup = makeCgroup();
  const python = start(inCgroup(cgroup, [...PYTHON, "gated"]));
  await python.until(/waiting/);
  const screen = await terminal(["env", "NO_COLOR=1", TRACEGADGET, "gc", "--local", "--cgroup", cgroup]);
  await screen.shows(/Tracing with trace-gc[^]*No collections yet/);
  const count = sum(pythonStats(await python.ask("")).collections);
  const row = new RegExp(`^pid ${python.child.pid} +python +${count} .*s +-$`, "m");
  const live = await screen.shows(row);
  expect([live.match(/CONTAINER|No collections/g), live.includes("\u001b")]).toEqual([["CONTAINER"], false]);
  await screen.interrupt();
  const left = await screen.shows(/exit 0/);
  expect(left).toMatch(row);
  expect(left.match(/In all: \d+|in the last/g)).toEqual([`In all: ${count}`]);
});

it("a top gadget shows one interval at a time", async () => {
  const cgroup = makeCgroup();
  start(inCgroup(cgroup, ["sh", "-c", `while echo x >${temporaryFolder()}/busy; do sleep 0.05; done`]));
  const screen = await terminal([TRACEGADGET, "run", "top-file", "--local", "--cgroup", cgroup]);
  const clocks = (text) => text.match(/^\[\d\d:\d\d:\d\d\]/gm);
  const [first] = clocks(await screen.shows(/WRITTEN/));
  expect(clocks(await screen.shows(new RegExp(`^(?!\\${first})\\[\\d[^]*WRITTEN`, "m")))).toHaveLength(1);
});

it("gc prints plain lines into a pipe", async () => {
  const gc = start([TRACEGADGET, "gc", "--local", "--", "/usr/bin/python3", workload("churn.py")]);
  await gc.until(/, the last 5s:\nCONTAINER.*\npid \d+ +python/);
  expect((await gc.stop()).stdout).toMatch(/^[ -~µ\n]*In all: [ -~µ\n]*$/);
});

it("a replay gives what was shown live, in any format", async () => {
  const file = `${temporaryFolder()}/gc.rec`;
  const live = await traceCommand("trace-gc", PYTHON, ["--record", file]);
  expect(live.events).toHaveLength(sum(pythonStats(live.stderr).collections));
  expect((await succeed([TRACEGADGET, "replay", file, "-o", "json"])).events).toEqual(live.events);
  expect((await succeed([TRACEGADGET, "replay", file, "-o", "csv"])).lines).toHaveLength(
    1 + live.events.length,
  );
  expect(statSync(file).mode & 0o777).toBe(0o600);
});

it("a killed plugin's recording opens", async () => {
  const [cgroup, file] = [makeCgroup(), `${temporaryFolder()}/open.rec`];
  const trace = await startTrace("trace-open", ["--cgroup", cgroup, "--record", file]);
  await succeed(inCgroup(cgroup, [workload("opener"), "/missing", "50"]));
  await eventually(() => expect(trace.events).toHaveLength(50));
  await trace.stop("SIGKILL");
  const { events, stderr } = await succeed([TRACEGADGET, "replay", file, "-o", "json"]);
  expect([events, stderr]).toEqual([trace.events, expect.stringContaining("cut short")]);
});

it("shows the collections of a gadget whose fields have other names and declare their meanings", async () => {
  const root = temporaryFolder();
  cpSync("build/gadgets/trace-gc", `${root}/my-gc`, { recursive: true });
  const manifest = parse(readFileSync(`${root}/my-gc/gadget.yaml`, "utf8"));
  const fields = {
    vm: { ...manifest.fields.language, member: "language" },
    tookNs: { ...manifest.fields.durationNs, member: "duration_ns" },
  };
  writeFileSync(`${root}/my-gc/gadget.yaml`, stringify({ ...manifest, name: "my-gc", fields, metrics: {} }));
  const script = "import gc, time; time.sleep(1); gc.collect()";
  const { stdout } = await succeed(
    [TRACEGADGET, "run", "my-gc", "--local", "-o", "gc", "--", "/usr/bin/python3", "-c", script],
    { env: { ...process.env, TRACEGADGET_GADGET_PATH: root } },
  );
  expect(stdout).toMatch(/^pid \d+ +python +[1-9]/m);
});

it("a profile keeps its functions on a small screen, and ends with those of the whole trace", async () => {
  const cgroup = makeCgroup();
  const shop = start(inCgroup(cgroup, [workload("shop-go")]));
  shop.child.stdin.write("work 100000 10\n");
  const recording = `${temporaryFolder()}/cpu.rec`;
  // Go keeps its frame pointers, so the test need not wait for the unwinder.
  const flags = ["--local", "--cgroup", cgroup, "--param", "unwind=false", "--record", recording];
  const screen = await terminal([TRACEGADGET, "run", "profile-cpu", ...flags]);
  const table = /Ctrl-C gives the totals.\nStacks on a CPU\n +OWN .*\n.*% +main\.stir /;
  const first = /\[[\d:]+\]/.exec(await screen.shows(table))[0];
  const later = await screen.shows(new RegExp(`\\[(?!${first.slice(1, -1)})[\\d:]+\\] ${table.source}`));
  expect(later.match(/OWN%/g)).toHaveLength(1);
  const interruptedMs = Date.now();
  await screen.interrupt();
  const text = await screen.shows(/exit 0/);
  // A comparison needs this time, because the last interval was cut short.
  const { timeMs } = (await Array.fromAsync(recordedFrames([readFileSync(recording)]))).at(-1);
  expect([timeMs >= interruptedMs, timeMs <= Date.now()]).toEqual([true, true]);
  expect(text).toMatch(/In all, over \d+ intervals.*\nStacks on a CPU\n +OWN /);
  expect(text.split("\n").slice(-13).join("\n")).toMatch(/OWN%.*\n.* main\.stir [^]* main\.priceOrders /);
});
