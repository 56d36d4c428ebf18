// Each workload prints "FUNCTION ARGUMENT RESULT" for every call that returned, and every kind of probe must agree.
import { describe, expect, it } from "vitest";
import { expectAvxUnharmed } from "../support/avx.ts";
import { ENGINES } from "../support/bpftrace-engines.ts";
import { params, probeCommand, traceCommand } from "../support/local-tracing.ts";
import { TRACEGADGET, workload } from "../support/paths.ts";
import { run } from "../support/programs.ts";
import { countOf, totals } from "../support/summaries.ts";

const BUILDS = ["gcc", "gcc-O0", "gcc-stripped", "gcc-static", "clang", "clang-fixed", "musl"].map(
  (name) => `exits-${name}`,
);

/** What a workload prints for the functions with this prefix. With no lines, a trace that saw nothing would agree. */
async function untraced(command, prefix = "") {
  const lines = (await run(command)).lines.filter((line) => line.startsWith(prefix));
  expect(lines).not.toEqual([]);
  return lines;
}

const namesIn = (lines) => [...new Set(lines.map((line) => line.split(" ")[0]))];
const withoutArgument = (line) => line.replace(/ \S+/, "");
/** With --local, the command's own output goes to stderr. */
const printedUnder = ({ stderr }) => stderr.split("\n").filter((line) => /^\w+ \d+ -?\d+$/.test(line));
const attempt = (tool, args, command, options) =>
  run([TRACEGADGET, tool, "--local", "-o", "json", ...args, "--", ...command], options);

describe("trace and argdist", () => {
  it.each([...BUILDS, "throws"])("see each return of %s, with its entry's argument", async (program) => {
    const lines = await untraced([workload(program)]);
    const probes = namesIn(lines).map((name) => `r:${program}:${name} "${name} %d %d", arg1, retval`);
    const trace = await probeCommand("trace", probes, [workload(program)]);
    expect([trace.messages, printedUnder(trace), trace.lost]).toEqual([lines, lines, 0]);
  });

  it("see the same returns when nothing is kept from the entry", async () => {
    const lines = await untraced([workload("exits-gcc")]);
    const probes = namesIn(lines).map((name) => `r:exits-gcc:${name} "${name} %d", retval`);
    const { messages, lost } = await probeCommand("trace", probes, [workload("exits-gcc")]);
    expect([messages, lost]).toEqual([lines.map(withoutArgument), 0]);
  });

  it("follow goroutines whose stacks move, and a recovered panic", async () => {
    const lines = await untraced([workload("goroutines")]);
    const probes = namesIn(lines).map(
      (name) => `r:goroutines:main.${name} "${name} %d %d", $entry(ctx->ax), retval`,
    );
    const trace = await attempt("trace", probes, [workload("goroutines")]);
    expect([trace.messages.sort(), printedUnder(trace), trace.lost]).toEqual([lines, lines, 0]);
  });

  it("pair the calls of fibers that change threads", async () => {
    const probe = 'r:survivor:serve "%d %d", arg2, retval';
    const { messages, lost } = await attempt("trace", [probe], [workload("survivor"), "fibers"]);
    expect([messages, lost]).toEqual([
      [0, 1, 2, 3, 4, 5].flatMap((round) => Array(2).fill(`${round} ${round}`)),
      0,
    ]);
  });

  it("pair the calls of greenlets, which share one stack", async () => {
    const points = ["p", "r"].map((kind) => `${kind}:python-symbols:builtin_max():u64:arg2#${kind}`);
    const command = [workload("python-symbols"), workload("greenlets.py"), "count"];
    const { summaries, lost } = await probeCommand(
      "argdist",
      points.flatMap((point) => ["-C", point]),
      command,
    );
    expect(countOf(summaries, "p")).toBeGreaterThanOrEqual(20);
    expect([totals(summaries, "r"), lost]).toEqual([totals(summaries, "p"), 0]);
  });

  it("see a return for each call of CPython's own functions", async () => {
    const names = [
      "_PyEval_EvalFrameDefault",
      "PyObject_RichCompare",
      "PyUnicode_FromFormatV",
      "PyObject_GetAttr",
      "PyErr_GivenExceptionMatches",
    ];
    const args = names.flatMap((name) =>
      ["p", "r"].flatMap((kind) => ["-C", `${kind}:python-stripped:${name}():u8:0#${kind} ${name}`]),
    );
    const { summaries, lost } = await probeCommand("argdist", args, [
      workload("python-stripped"),
      "-c",
      "import json",
    ]);
    const counts = (kind) => names.map((name) => countOf(summaries, `${kind} ${name}`));
    const missing = counts("p").map((calls, index) => calls - counts("r")[index]);
    expect(Math.min(...counts("r"))).toBeGreaterThan(0);
    // The loop has all its exits. Others may end in a pointer, and then each such call is counted.
    expect([missing[0], missing.reduce((sum, count) => sum + count)]).toEqual([0, lost]);
  });

  it("show the caller, as the kernel's return probe does", async () => {
    const probes = ["two_tail_calls", "ends_in_strlen", "ends_in_library"].flatMap((name) => [
      `r:exits-gcc:${name} (arg1 == 0) "%U %d", ctx->ip, ctx->sp - $entry(ctx->sp)`,
    ]);
    const { events } = await probeCommand("trace", ["-U", ...probes], [workload("exits-gcc")]);
    const inMain = expect.stringMatching(/^main\+/);
    expect(events.map(({ data }) => [...data.message.split(" "), data.userStack[0]])).toEqual(
      Array(3).fill([inMain, "8", inMain]),
    );
  });

  it("count as lost, and say so, each call that leaves for where no probe can follow", async () => {
    const trace = await probeCommand(
      "trace",
      ['r:exits-gcc:ends_in_pointer "%d", arg1'],
      [workload("exits-gcc"), "unseen"],
    );
    expect([trace.messages, trace.lost]).toEqual([["0", "2", "4", "6"], 4]);
    expect(trace.notices.at(-1).data).toEqual({
      reason: "Attached",
      message: expect.stringMatching(/ends by jumping to a function pointer counts as lost/),
    });
  });

  it("count as lost the calls that no longer fit the table", async () => {
    const args = ["-C", "r:exits-gcc-O0:recursive():u8:$latency > 0"];
    const { summaries, lost } = await probeCommand("argdist", args, [workload("exits-gcc-O0"), "overflow"]);
    expect([countOf(summaries), lost]).toEqual([20_001 - 16_384, 16_384]);
  });
});

describe("a gadget", () => {
  it.each(["several_returns", "two_tail_calls", "ends_in_strlen", "ends_in_pointer", "left_by_longjmp"])(
    "sees each return of %s, with its own cookie",
    async (name) => {
      const file = workload("exits-gcc");
      const lines = await untraced([file], name);
      const { events, lost } = await traceCommand("test-returns", [file], params({ file, function: name }));
      expect([events.map(({ data }) => `${name} ${data.result} ${data.cookie}`), lost]).toEqual([
        lines.map((line) => `${withoutArgument(line)} 7`),
        0,
      ]);
    },
  );
});

describe.each(ENGINES)("bpftrace %s", (_, engine) => {
  const env = { ...process.env, TRACEGADGET_BPFTRACE: engine };
  const script = (text, command, flags = []) => attempt("bpftrace", [...flags, "-e", text], command, { env });

  it.each(["exits-gcc-stripped", "exits-clang-fixed", "goroutines"])(
    "sees each return of %s",
    async (program) => {
      const lines = await untraced([workload(program)]);
      const points = namesIn(lines).map(
        (name) => `uretprobe:${workload(program)}:${program === "goroutines" ? "main." : ""}${name}`,
      );
      const trace = await script(`${points.join(", ")} { printf("%s %d\\n", probe, retval); }`, [
        workload(program),
      ]);
      const seen = trace.messages.map((message) =>
        message.replace(`uretprobe:${workload(program)}:`, "").replace("main.", ""),
      );
      expect([seen.sort(), printedUnder(trace), trace.lost, trace.summaries]).toEqual([
        lines.map(withoutArgument).sort(),
        lines,
        0,
        [],
      ]);
    },
  );

  it("takes wildcards, parameters, predicates and C++ names", async () => {
    const file = workload("throws");
    const text = `ur:${file}:catch* /(int32)retval < 0/ { @caught = count(); }
      uretprobe:${file}:$1 { @risky = sum(retval); }
      uretprobe:${file}:"shop::total" { @total = count(); }`;
    const { summaries, code } = await attempt("bpftrace", ["-e", text, "risky"], [file], { env });
    expect([code, ...["@caught", "@risky", "@total"].map((name) => countOf(summaries, name))]).toEqual([
      0, 2, 4, 1,
    ]);
  });

  it("counts as lost each call that leaves for where no probe can follow", async () => {
    const text = `uretprobe:${workload("exits-gcc")}:ends_in_pointer { @ = count(); }`;
    const { summaries, lost } = await script(text, [workload("exits-gcc"), "unseen"]);
    expect([countOf(summaries), lost]).toEqual([4, 4]);
  });
});

describe("the one guard", () => {
  const file = workload("exits-gcc");
  const askers = {
    trace: (name) => ["trace", [`r:exits-gcc:${name}`]],
    "a gadget": (name) => ["run", ["test-returns", ...params({ file, function: name })]],
    bpftrace: (name) => ["bpftrace", ["-e", `uretprobe:${file}:${name} { printf("x\\n"); }`]],
  };

  it.each(Object.entries(askers))(
    "refuses %s a return that it cannot see, unless --unsafe",
    async (_, ask) => {
      const [tool, args] = ask("only_ends_in_pointer");
      const refused = await attempt(tool, args, [file, "unseen"]);
      expect([refused.events, refused.notices.at(-1).data]).toEqual([
        [],
        {
          reason: "Unsupported",
          message: expect.stringMatching(/jumping to a function pointer.*--unsafe allows it/),
        },
      ]);
      expect((await attempt(tool, ["--unsafe", ...args], [file, "unseen"])).events).toHaveLength(8);
    },
  );

  it.runIf(process.arch === "x64")(
    "probes an AVX instruction only if the kernel runs it rightly",
    async () => {
      const { stdout, stderr, events } = await attempt(
        "trace",
        ["p:exits-gcc:starts_with_avx"],
        [file, "avx"],
      );
      expectAvxUnharmed(stdout + stderr, events);
    },
  );

  it.each([
    ["bpftrace", ["-e", `uprobe:${file}:holds_data+2 { }`], /not proven to start an instruction/],
    ["bpftrace", ["-e", `u*:${file}:tail_call { }`], /write the kind of this probe out/],
    [
      "bpftrace",
      ["-e", `#define uprobe uretprobe\nuprobe:${file}:tail_call { }`],
      /write the kind of this probe out/,
    ],
    ["bpftrace", ["-e", `uretprobe:${file}:tail_call { @ = arg0; }`], /a uretprobe has no arg0/],
  ])("refuses %s %j", async (tool, args, reason) => {
    const { stdout, stderr, events } = await attempt(tool, args, [file]);
    expect([events, stdout + stderr]).toEqual([[], expect.stringMatching(reason)]);
  });
});
