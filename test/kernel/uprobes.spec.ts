import { copyFileSync, mkdirSync, rmSync } from "node:fs";
import { expect, it } from "vitest";
import { bpfObjectsOf, stillLoaded } from "../support/bpf-objects.ts";
import { inCgroup, makeCgroup, params, startTrace, traceCommand } from "../support/local-tracing.ts";
import { workload } from "../support/paths.ts";
import { eventually, start, succeed, temporaryFolder } from "../support/programs.ts";

const TICKER = workload("ticker");
const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);
const argumentsIn = (trace) => trace.events.map(({ data }) => data.argument);

it.each(["SIGINT", "SIGKILL"])(
  "raises a semaphore while tracing, and leaves nothing behind after %s",
  async (signal) => {
    const cgroup = makeCgroup();
    const trace = await startTrace("test-usdt", ["--cgroup", cgroup, ...params({ file: TICKER })]);
    const ticker = start(inCgroup(cgroup, [TICKER]));
    await trace.until(/"Attached"/);
    expect(await ticker.ask("semaphore")).not.toBe("semaphore: 0");
    await ticker.ask("tick 10");
    await eventually(() => expect(argumentsIn(trace)).toEqual(upTo(10)));

    const objects = bpfObjectsOf(trace.child.pid);
    expect(new Set(objects.map((object) => object.split(" ")[0]))).toEqual(new Set(["link", "map", "prog"]));
    expect(await stillLoaded(objects)).toEqual(objects);
    await trace.stop(signal);
    await eventually(async () => expect(await ticker.ask("semaphore")).toBe("semaphore: 0"));
    await eventually(async () => expect(await stillLoaded(objects)).toEqual([]));
  },
);

it("says that it is waiting, then attaches to a library loaded with dlopen", async () => {
  const cgroup = makeCgroup();
  const ticker = start(inCgroup(cgroup, [TICKER]));
  await ticker.ask("semaphore");
  const trace = await startTrace("test-usdt", ["--cgroup", cgroup, ...params({ file: "tick" })]);
  expect(trace.notices.map(({ data }) => data.reason)).toEqual(["Waiting"]);
  await ticker.ask(`load ${workload("libtick.so")}`);
  await trace.until(/"Attached"/);
  await ticker.ask("tick 5");
  expect(argumentsIn(await trace.stop())).toEqual(upTo(5));
});

it("probes a file once when several overlay mounts share it", async () => {
  const folder = temporaryFolder();
  mkdirSync(`${folder}/lower`);
  copyFileSync(TICKER, `${folder}/lower/ticker`);
  const cgroup = makeCgroup();
  const tickers = ["a", "b", "c"].map((name) => {
    // An upper layer on another file system gives each mount its own device for the file.
    const script = `mkdir ${name} && mount -t tmpfs tmpfs ${name} && cd ${name} && mkdir upper work root &&
      mount -t overlay overlay -o lowerdir=../lower,upperdir=upper,workdir=work root && exec root/ticker`;
    return start(inCgroup(cgroup, ["unshare", "--mount", "sh", "-c", script]), { cwd: folder });
  });
  for (const ticker of tickers) await ticker.ask("semaphore");
  const trace = await startTrace("test-usdt", ["--cgroup", cgroup, ...params({ file: "ticker" })]);
  for (const ticker of tickers) await ticker.ask("tick 100");
  await tickers[0].stop();
  for (const ticker of tickers.slice(1)) await ticker.ask("tick 100");
  await trace.stop();
  const counts = tickers.map(({ child }) => trace.events.filter(({ proc }) => proc.pid === child.pid).length);
  expect(counts).toEqual([100, 200, 200]);
});

it("probes the mapped file even after it was deleted", async () => {
  const path = `${temporaryFolder()}/ticker`;
  copyFileSync(TICKER, path);
  const ticker = start([path]);
  await ticker.ask("semaphore");
  rmSync(path);
  const trace = await startTrace("test-usdt", ["--pid", String(ticker.child.pid), ...params({ file: path })]);
  await ticker.ask("tick 3");
  expect(argumentsIn(await trace.stop())).toEqual(upTo(3));
});

it("finds musl by the C library's short name", async () => {
  const trace = await traceCommand(
    "test-calls",
    [workload("server-musl"), "25"],
    params({ file: "c", function: "malloc" }),
  );
  expect(argumentsIn(trace).filter((size) => size === 12345)).toHaveLength(25);
});

it.each([
  ["test-calls", { function: "tickk" }, /no symbol tickk; did you mean tick\?/],
  ["test-usdt", { probe: "ticker:tock" }, /no probe ticker:tock, only ticker:tick/],
  ["test-calls", { file: "c", function: "strlen" }, /strlen is an indirect function/],
])("%s explains why %o cannot be probed", async (gadget, given, message) => {
  const trace = await traceCommand(gadget, [TICKER], params({ file: TICKER, ...given }));
  expect(trace.notices.at(-1).data).toEqual({
    reason: "Unsupported",
    message: expect.stringMatching(message),
  });
});

it("names a matching file that is not ELF, and carries on", async () => {
  const bogus = `${temporaryFolder()}/libjvm.so`;
  await succeed(["dd", "if=/dev/zero", `of=${bogus}`, "bs=4096", "count=1"]);
  const script = `import mmap; f = open("${bogus}"); m = mmap.mmap(f.fileno(), 0, prot=mmap.PROT_READ | mmap.PROT_EXEC); import gc; gc.collect()`;
  const trace = await traceCommand("trace-gc", ["/usr/bin/python3", "-c", script]);
  expect(trace.notices.at(-1).data.message).toMatch(/libjvm\.so: it is not valid ELF/);
  expect(trace.records.at(-1).type).toBe("event");
});
