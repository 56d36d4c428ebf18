import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { processesIn } from "../../agent/linux/cgroups/subtree.ts";
import { bpfObjectsOf, stillLoaded } from "../support/bpf-objects.ts";
import { ENGINES, LAST_WITH_JSON, OLDEST } from "../support/bpftrace-engines.ts";
import { inCgroup, makeCgroup } from "../support/local-tracing.ts";
import { TRACEGADGET, workload } from "../support/paths.ts";
import { eventually, run, start, succeed, temporaryFolder } from "../support/programs.ts";
import { countOf, totals } from "../support/summaries.ts";

const OPEN = "tracepoint:syscalls:sys_enter_open";
const [OPENER, TICKER] = [workload("opener"), workload("ticker")];

const childOf = ({ child }) => Number(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, "utf8"));

describe.each(ENGINES)("with bpftrace %s", (version, engine) => {
  const env = { ...process.env, TRACEGADGET_BPFTRACE: engine };
  const argv = (args) => [TRACEGADGET, "bpftrace", "--local", ...args];
  const attempt = (args, options) => run(argv(args), { env, ...options });

  async function startScript(script, target) {
    const trace = start(argv(["-o", "json", "-e", script, ...target]), { env });
    await trace.until(/Tracing with/);
    return trace;
  }

  it("runs for the selected cgroup and those below it, and keeps the script's meaning", async () => {
    const cgroup = makeCgroup();
    const trace = await startScript(
      `#!/usr/bin/env bpftrace
      /* kprobe:not_a_probe { printf("x") } */
      #define PREFIX "/a"
      struct unused { int field; }
      BEGIN, ${OPEN} { @shared = count(); }
      ${OPEN} /* args.x */ / strncmp(str(args.filename), PREFIX, 2) == 0 && 4 / 2 == 2 / // }
      {
        printf("args.x } /* %s", str(args->filename)); printf(" as %s\\n", comm);
        @[str(args.filename)] = count()
      }
      ${OPEN} /args->filename/ { @all++; }
      END { printf("%d lines\\n", 2); }`,
      ["--cgroup", cgroup],
    );
    await succeed([OPENER, "/a-unselected", "5"]);
    await succeed(["mkdir", `${cgroup}/below`]);
    const { child } = await succeed(inCgroup(`${cgroup}/below`, [OPENER, "/a", "2"]));
    await succeed(inCgroup(cgroup, [OPENER, "/b", "1"]));
    await trace.stop();

    expect(trace.events).toMatchObject([
      ...[0, 1].map((n) => ({
        proc: { pid: child.pid, comm: "opener", uid: 0 },
        data: { message: `args.x } /* /a/0/${n} as opener` },
      })),
      { proc: { pid: null }, data: { message: "2 lines" } },
    ]);
    expect(totals(trace.summaries, "@")).toEqual({ "/a/0/0": 1, "/a/0/1": 1 });
    expect([countOf(trace.summaries, "@all"), countOf(trace.summaries, "@shared")]).toEqual([3, 4]);
    expect(trace.notices.map(({ data }) => data.message)).toEqual([
      expect.stringContaining(`tracing with bpftrace ${version}`),
    ]);
  });

  it("runs uprobes, USDT probes and sampling probes for one of two processes", async () => {
    const [selected, other] = [start([TICKER]), start([TICKER])];
    for (const program of [selected, other]) await program.ask("semaphore");
    const trace = await startScript(
      `usdt:/proc/$container_pid/exe:ticker:tick { @usdt = sum(arg0); }
      uprobe:ticker:tick /pid == $container_pid/ { @[func] = count(); }
      uretprobe:${TICKER}:tick_semaphore { @semaphore = max(retval); }
      profile:hz:997, software:cpu-clock:1000000 { @on[pid] = count(); }`,
      ["--pid", String(selected.child.pid)],
    );
    for (const program of [selected, other])
      for (const line of ["tick 20000", "semaphore"]) await program.ask(line);
    const { summaries } = await trace.stop();
    expect([countOf(summaries, "@usdt"), totals(summaries, "@")]).toEqual([
      20_000 * 10_000.5,
      { tick: 20_000 },
    ]);
    expect(countOf(summaries, "@semaphore")).toBeGreaterThan(0);
    expect(Object.keys(totals(summaries, "@on"))).toEqual([String(selected.child.pid)]);
  });

  it("draws maps as bpftrace 0.17 does", async () => {
    const script = `BEGIN { @c["b"] = count(); @c["b"] = count(); @c["a \\"q\\""] = count(); @s = stats(4); @a = avg(9); @m = min(-3); @t = (1, "x");
      @h = hist(-1); @h = hist(0); @h = hist(5000); @h = hist(5000); @h = hist(5000); @big = (uint64)0xffffffffffffffff;
      @l["k"] = lhist(2048, 0, 4096, 1024); @l["k"] = lhist(9999, 0, 4096, 1024); exit(); }`;
    const lines = ({ stdout }) =>
      stdout
        .split("\n")
        .map((line) => line.trimEnd())
        .filter((line) => line && !line.startsWith("Attaching"));
    expect(lines(await attempt(["-e", script, "--", "true"]))).toEqual(
      lines(await succeed([OLDEST, "-e", script])),
    );
  });

  it("points at the line and column of the user's own script", async () => {
    const script = `// é\n${OPEN} /pid > 0/ {\n  printf("é %d\\n", args.flags); nope(1);\n}`;
    expect(await attempt(["-", "--", "true"], { input: script })).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(
        /bpftrace, line 3, column 33: Unknown function: '?nope'?\n.*nope\(1\);\n {34}\^/,
      ),
    });
    expect((await attempt(["-e", "BEGIN {} tracepoint:syscalls:nope {}", "--", "true"])).stderr).toMatch(
      /column 10: (tracepoint not found|No matches for tracepoint)/,
    );
    expect((await attempt(["-e", "BEGIN {}\n\n// why\n  t:syscalls:nope\n{}", "--", "true"])).stderr).toMatch(
      /line 4, column 3: (tracepoint not found|No matches for tracepoint)/,
    );
  });

  it("delivers or counts each line of a flood", async () => {
    const trace = await attempt([
      "-o",
      "json",
      "-e",
      `${OPEN} { printf("%s\\n", str(args->filename)); }`,
      "--",
      OPENER,
      "/f",
      "100000",
    ]);
    expect([trace.code, trace.events.length + trace.lost]).toEqual([0, 100_000]);
  });

  it("shows the lines that bpftrace had yet to read when the command ended", async () => {
    // system() holds up its reading, as a lack of CPU would.
    const script = `${OPEN} { system("sleep 0.1"); printf("%s\\n", str(args->filename)); }`;
    const trace = await attempt(["-o", "json", "--unsafe", "-e", script, "--", OPENER, "/late", "2"]);
    expect([trace.messages, trace.lost]).toEqual([["/late/0/0", "/late/0/1"], 0]);
  });

  it("keeps a traced program's bytes as text, and reads no file even through a macro", async () => {
    const script = `#define READ cat("/etc/passwd")\n${OPEN} { printf("%s\\n", str(args->filename)); @[str(args->filename)] = count(); READ; }`;
    const trace = await attempt(["-o", "json", "-e", script, "--", OPENER, '/"\\é\x1b[2J', "1"]);
    expect([trace.messages, totals(trace.summaries)]).toEqual([
      ['/"\\é\x1b[2J/0/0'],
      { '/"\\é\x1b[2J/0/0': 1 },
    ]);
  });
});

const bpftrace = (args, options) => run([TRACEGADGET, "bpftrace", "--local", ...args], options);

it("takes a file as Windows saves it, with parameters, and stops when the script exits", async () => {
  const file = `${temporaryFolder()}/hello.bt`;
  writeFileSync(
    file,
    '\ufeffBEGIN\r\n{\r\n  printf("%s %d\\n", str($1), $2);\r\n}\r\ninterval:ms:100 { exit() }\r\n',
    "utf16le",
  );
  const trace = await bpftrace(["-o", "json", file, "$(id); 'x'", "7", "--", "sleep", "600"]);
  expect([trace.code, trace.messages]).toEqual([0, ["$(id); 'x' 7"]]);
});

it("runs system() only as unsafe", async () => {
  const args = ["-o", "json", "-e", 'BEGIN { system("echo hello"); exit() }'];
  expect(await bpftrace([...args, "--", "true"])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/column 9: system\(\) is unsafe/),
  });
  expect((await bpftrace([...args, "--unsafe", "--", "true"])).messages).toEqual(["hello"]);
});

it("lets any script read the kernel's load", async () => {
  const { messages } = await bpftrace([
    "-o",
    "json",
    "-e",
    'BEGIN { cat("/proc/loadavg"); exit() }',
    "--",
    "true",
  ]);
  expect(messages).toEqual([expect.stringMatching(/^\d+\.\d\d /)]);
});

it("lists probes, and names a file that is not there", async () => {
  expect((await bpftrace(["--list", `usdt:${TICKER}:*`])).lines).toEqual([`usdt:${TICKER}:ticker:tick`]);
  expect((await bpftrace(["--list", "tracepoint:sched:sched_process_e*"])).lines).toContain(
    "tracepoint:sched:sched_process_exec",
  );
  expect(await bpftrace(["-e", "uprobe:/bin/bsh:main {}", "--", "true"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("no file /bin/bsh"),
  });
});

it("scopes an iterator over tasks", async () => {
  const cgroup = makeCgroup();
  const { child } = start(inCgroup(cgroup, ["sleep", "600"]));
  await eventually(() => expect(processesIn(cgroup)).toEqual([child.pid]));
  // The other releases refuse iterators on a kernel without the function tracer. A VM tests the image's.
  const env = { ...process.env, TRACEGADGET_BPFTRACE: LAST_WITH_JSON };
  const trace = await bpftrace(
    [
      "-o",
      "json",
      "--cgroup",
      cgroup,
      "-e",
      'iter:task { printf("%d threads\\n", ctx->task->signal->nr_threads); }',
    ],
    { env },
  );
  expect(trace.events).toMatchObject([{ proc: { pid: child.pid }, data: { message: "1 threads" } }]);
});

it("stops a script at its limit of memory", async () => {
  const env = { ...process.env, BPFTRACE_POLICY: '{"maxMemory": "24Mi"}' };
  const { code, stderr } = await bpftrace(["-e", `${OPEN} { @ = sum(curtask->prio); }`, "--", "true"], {
    env,
  });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/more than its 24Mi of memory/)]);
});

it("takes bpftrace and its programs with it when it is killed", async () => {
  const trace = start([
    TRACEGADGET,
    "bpftrace",
    "--local",
    "--cgroup",
    makeCgroup(),
    "-e",
    `${OPEN} { @ = count(); }`,
  ]);
  await trace.until(/Tracing with/);
  const pid = childOf(trace);
  const held = bpfObjectsOf(pid);
  expect(held.length).toBeGreaterThan(1);
  await trace.stop("SIGKILL");
  await eventually(async () =>
    expect([existsSync(`/proc/${pid}/fd/0`), await stillLoaded(held)]).toEqual([false, []]),
  );
});
