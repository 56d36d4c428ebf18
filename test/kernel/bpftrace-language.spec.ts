// The current language and its output, and the meaning of old scripts, on the image's release of bpftrace.
import { expect, it } from "vitest";
import { CURRENT, LAST_WITH_JSON, OLDEST } from "../support/bpftrace-engines.ts";
import { TRACEGADGET, workload } from "../support/paths.ts";
import { run } from "../support/programs.ts";
import { countOf, totals } from "../support/summaries.ts";

const OPEN = "tracepoint:syscalls:sys_enter_open";
const OPENER = workload("opener");

function script(engine, text, command, words = []) {
  const env = { ...process.env, TRACEGADGET_BPFTRACE: engine };
  return run([TRACEGADGET, "bpftrace", "--local", "-o", "json", "-e", text, ...words, "--", ...command], {
    env,
  });
}

const warningsOf = ({ notices }) =>
  notices.filter(({ data }) => data.reason === "Warning").map(({ data }) => data.message);
const mapsOf = ({ summaries }) => summaries.map(({ data }) => data);

it("runs the current language, with a traced program's keys as they are", async () => {
  const path = '/a b]: 7\n@paths[x, "y"';
  const trace = await script(
    CURRENT,
    `config = { max_map_keys = 5000; unstable_tseries = enable }
    let @seen = lruhash(10)
    macro bump(@m, key) { @m[key] = count(); }
    macro show(format, n) { printf("%s ", comm); printf(format, n); }
    macro greet() { show("hello %d\\n", getopt("n", 1)); }
    begin { greet; }
    opens=${OPEN} /!has_key(@seen, 1)/ {
      let $record = (flags = 0, ok = true);
      @seen[1] = 1; @seen[2] = 2; _ = delete(@seen, 2);
      for ($i : 0..4200) { @many[$i] = count(); }
      bump(@paths, str(args.filename)); bump(@paths, "a b"); bump(@paths, "ab");
      @pairs["x y", 1] = sum(2); @pairs["xy", 1] = sum(3); @pairs["x, y", 1] = sum(4);
      @names["(sd-pam)"] = hist(3); @record = $record; @series["a b"] = tseries(5, 1s, 3);
      if (pid == 0) { @never = min(1); }
      greet(); errorf("bad %d", 1); print(@seen[1] == 1);
    }
    end { print(@never); }`,
    [OPENER, path, "2"],
    ["--opt", "n=5"],
  );
  expect([trace.code, trace.lost, warningsOf(trace)]).toEqual([0, 0, []]);
  expect(trace.events.map(({ proc, data }) => [proc.comm, data.message])).toEqual([
    [null, "bpftrace hello 5"],
    ["opener", "opener hello 5"],
    ["opener", "ERROR: bad 1"],
    ["opener", "true"],
  ]);
  expect(Object.keys(totals(trace.summaries, "@many"))).toHaveLength(4200);
  expect(mapsOf(trace).filter(({ label }) => label !== "@many")).toMatchObject([
    { label: "@names", key: ["(sd-pam)"], buckets: [{ min: 2, max: 3, count: 1 }] },
    { label: "@pairs", rows: [{ key: ["x, y,1"] }, { key: ["xy,1"] }, { key: ["x y,1"], count: 2 }] },
    { label: "@paths", aggregate: "count" },
    { label: "@record", rows: [{ value: { flags: 0, ok: true } }] },
    { label: "@seen", rows: [{ key: ["1"], count: 1 }] },
    { label: "@series", aggregate: "tseries", rows: [{ key: ["a b"], value: [{ value: 5 }] }] },
  ]);
  expect(totals(trace.summaries, "@paths")).toEqual({ [`${path}/0/0`]: 1, "a b": 1, ab: 1 });
});

it("shows a failed assert, and gives a macro the value that a function returned", async () => {
  const file = workload("throws");
  const trace = await script(
    CURRENT,
    `macro result() { retval() }
    uretprobe:${file}:risky { @risky = sum(result); }
    end {
      assert(false, "boom");
    }`,
    [file],
  );
  expect([countOf(trace.summaries, "@risky"), warningsOf(trace)]).toEqual([
    4,
    ["bpftrace, line 4, column 7: assert failed: boom"],
  ]);
});

it("fails at an assert while the command runs, and evaluates a header's constants", async () => {
  const text = '#include <sys/socket.h>\nbegin { assert(AF_INET6 + SOCK_DGRAM != 12, "boom"); }';
  expect(await script(CURRENT, text, ["sleep", "600"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("assert failed: boom"),
  });
});

it.each([
  ["0.17", OLDEST, 0],
  ["0.23", LAST_WITH_JSON, 30],
  ["the image", CURRENT, 30],
])("reports a full map in the bpftrace of %s", async (_, engine, lost) => {
  const text = `${OPEN} { @[str(args->filename)] = count(); }`;
  const trace = await script(engine, text, [OPENER, "/f", "40"], ["--param", "mapKeys=10"]);
  expect([Object.keys(totals(trace.summaries)).length, trace.lost, warningsOf(trace)]).toEqual([
    10,
    lost,
    [expect.stringMatching(/is full.*raise the parameter mapKeys/)],
  ]);
});

it("gives an old script the results that 0.17 gives it", async () => {
  const file = workload("throws");
  const text = `#define MASK 8U
    #define ALIAS THREE
    #define WIDE uint64
    #define BUMP @bumps++
    #define THREE 3
    BEGIN { printf("%s %s %d %d\\n", probe, str($1), $2, sizeof(comm)); $n = THREE; printf("%d %lx\\n", -$n, ~$n); }
    ${OPEN} {
      if (pid > 0) { $tg_id = 1; } else { $tg_id = 2; }
      @flags[$tg_id > 0, !$tg_id] = sum($tg_id == 1); BUMP; @constants = ALIAS + MASK + 16UL;
      @pair[1, 2] = 1; delete(@pair[1, 2]);
      @tuple = (1, "a b"); @digits = "12"; @stats["a b"] = stats(4);
      $flag = 0; $flag = (WIDE)pid > 0 && 1; print($flag);
    }
    ${OPEN} /str(args->filename, 2) == "/o"/ { @[str(args->filename, 4)] = count(); }
    uprobe:${file}:"shop::total" { printf("%s %d\\n", probe, sarg1 == *(uint64 *)(reg("sp") + ${process.arch === "x64" ? 16 : 8})); }
    tracepoint:syscalls:sys_enter_chroot, tracepoint:syscalls:sys_enter_absent { }`;
  const resultsOn = async (engine) => {
    const command = ["sh", "-c", `${OPENER} /old 1; ${file} >/dev/null`];
    const trace = await script(engine, text, command, ["a b", "7"]);
    const warnings = warningsOf(trace).filter((warning) => !warning.includes("sys_enter_absent"));
    expect(trace.stderr).not.toContain("error:");
    return { messages: trace.messages, maps: mapsOf(trace), warnings };
  };
  const [old, current] = await Promise.all([resultsOn(OLDEST), resultsOn(CURRENT)]);
  expect(old).toMatchObject({ messages: { length: 4 }, maps: { length: 7 } });
  expect(current).toEqual({ ...old, warnings: [] });
});
