// Debian 12's own kernel (6.1), with cgroup v1 alone. It also has the kernel probes, which not every
// machine that runs the other tests has.
import { realpathSync, writeFileSync } from "node:fs";
import { beforeAll, expect, it } from "vitest";
import { pythonStats, statsOfEvents } from "../support/gc-truth.ts";
import { workload } from "../support/paths.ts";
import { differentialCase } from "../support/random-expressions.ts";
import { totals } from "../support/summaries.ts";
import { boot } from "./boot.ts";
import { catalogueFiles, catalogueStep, expectCaseHolds, resultsIn } from "./catalogue.ts";

const PYTHON_LIBRARY = realpathSync("/usr/bin/python3").replace("/bin/", "/lib/");
const gc = (python) => `tracegadget run trace-gc --local -o json -- ${python} /gc_load.py`;

const quoted = (words) => words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" ");
const probe = (tool, args, command) => `tracegadget ${tool} --local -o json ${quoted(args)} -- ${command}`;
const READ = "vfs_read(struct file *file, char __user *buffer, size_t count)";
const KERNEL_SCRIPT = `kprobe:do_sys_openat2 { @["kprobe"] = count() } kretprobe:do_sys_openat2 /(int32)retval == -2/ { @["kretprobe"] = count() }
  kfunc:do_sys_openat2 /args.dfd == -100/ { @["kfunc"] = count() } kretfunc:do_sys_openat2 { @["kretfunc"] = count() }`;
const ITERATOR = 'iter:task { printf("%s\\n", ctx->task->comm); @["a b"] = count(); }';
const ALARMS = `import signal
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
for _ in range(500): signal.setitimer(signal.ITIMER_REAL, 0.001); signal.sigwait([signal.SIGALRM])`;
const RANDOM = await differentialCase(5, 8, "calls");

/** One for each way in which a gadget depends on cgroups. `make test-kernels` runs them all. */
const GADGETS = ["trace-exec", "snapshot-process", "top-tcp", "trace-oomkill", "cgroup-programs"];

let results;

async function files(folder) {
  writeFileSync(`${folder}/note`, "hello");
  return {
    ...(await catalogueFiles(folder)),
    "/usr/bin/python3": "/usr/bin/python3",
    "/usr/bin/python-stripped": workload("python-stripped"),
    "/usr/bin/opener": workload("opener"),
    "/usr/bin/calls": workload("calls"),
    "/note": `${folder}/note`,
    "/gc_load.py": workload("gc_load.py"),
    [PYTHON_LIBRARY]: PYTHON_LIBRARY,
  };
}

beforeAll(async () => {
  results = await boot({
    kernel: "6.1",
    cgroups: 1,
    withBpftrace: true,
    files,
    steps: {
      // Not through the shell function, whose subshell would get the signal.
      host: `node /opt/tracegadget/build/plugin.cjs run trace-open --local --host -o json 2>/tmp/said --filter 'proc.comm == "opener"' &
          until grep -q Tracing /tmp/said || ! kill -0 $!; do sleep 0.2; done; opener /anywhere 3; kill $!; wait $!; cat /tmp/said`,
      catalogue: catalogueStep(GADGETS),
      kprobes: probe(
        "trace",
        [
          "p:open do_sys_openat2 dfd=%di:s32 path=+0(%si):ustring flags=+0($arg3):u64",
          `r::${READ} (file->f_path.dentry->d_name.name == "note") "%lu %.*s %d", count, retval, buffer, file->f_inode->i_size`,
          'p::do_exit "%K %d", ctx->ip, $task->in_execve + $task->sched_reset_on_fork',
          "-K",
        ],
        "dd if=/note of=/dev/null bs=50 count=1",
      ),
      latency: probe(
        "argdist",
        ["-C", "r::do_sys_openat2(int dfd, char *path):char*,long,int:$entry(path),$retval,$latency > 0"],
        "opener /a 2",
      ),
      // The second opener is outside the command's cgroup.
      bpftrace: `(while :; do opener /other 1; sleep 1; done) & ${probe("bpftrace", ["-e", KERNEL_SCRIPT], "opener /a 3")}; kill $!`,
      iterator: `mkdir /sys/fs/cgroup/pids/few; sleep 600 & echo $! >/sys/fs/cgroup/pids/few/cgroup.procs
        tracegadget bpftrace --local -o json --cgroup /sys/fs/cgroup/pids/few -e ${quoted([ITERATOR])}; kill $!`,
      misspelt: probe("trace", ["__vfs_read"], "true"),
      random: probe("trace", RANDOM.probes, `calls ${RANDOM.args.join(" ")}`),
      alarms: probe("run", ["trace-signal"], `python3 -c ${quoted([ALARMS])}`),
      usdt: gc("python3"),
      located: gc("python-stripped"),
      // Last, as it cannot be undone.
      lockdown: `mkdir /tmp/security; mount -t securityfs none /tmp/security; echo confidentiality >/tmp/security/lockdown
        tracegadget doctor --local; tracegadget run trace-exec --local -- true`,
    },
  });
});

it("--host sees a process that nothing selected", () => {
  expect(results.host).toMatchObject({
    code: 0,
    events: [0, 1, 2].map((n) => ({ data: { path: `/anywhere/0/${n}` } })),
  });
});

it.each(["usdt", "located"])("trace-gc equals gc.get_stats() by the %s method", (source) => {
  expect(results[source]).toMatchObject({ code: 0, output: expect.stringContaining(`(${source})`) });
  expect(statsOfEvents(results[source].events)).toEqual(pythonStats(results[source].output));
});

it("trace-signal reports every signal that a timer's interrupt raises", () => {
  expect(results.alarms.events).toMatchObject(
    Array(500).fill({ data: { signal: "SIGALRM", origin: "kernel" } }),
  );
});

it("trace probes kernel functions, reading kernel and user memory", () => {
  const { events } = results.kprobes;
  expect(events.map(({ data }) => data.message)).toEqual([
    // By now the kernel has added O_LARGEFILE.
    `dfd=-100 path="/note" flags=${0o100000}`,
    `dfd=-100 path="/dev/null" flags=${0o101101}`,
    "50 hello 5",
    expect.stringMatching(/^do_exit\+0x[0-5] 0$/),
  ]);
  expect(events[0].data.kernelStack.join("\n")).toMatch(
    /^do_sys_openat2\+0x\w+ \[kernel\]\n__x64_sys_openat\+/,
  );
});

it("argdist pairs a kernel function's entry and return", () => {
  expect(totals(results.latency.summaries)).toEqual({ "/a/0/0 -2 1": 1, "/a/0/1 -2 1": 1 });
});

it("bpftrace's kprobes and fentry probes fire for the selected cgroup alone", () => {
  expect(totals(results.bpftrace.summaries)).toEqual({
    kprobe: 3,
    kretprobe: 3,
    kfunc: 3,
    kretfunc: 3,
  });
});

it("bpftrace's iterator visits the selected cgroup alone", () => {
  const { events, summaries } = results.iterator;
  expect([events.map(({ data }) => data.message), totals(summaries)]).toEqual([["sleep"], { "a b": 1 }]);
});

it("a missing kernel function gets the near ones", () => {
  expect(results.misspelt).toMatchObject({
    code: 2,
    output: expect.stringMatching(/no function __vfs_read; did you mean .*vfs_read/),
  });
});

it("this kernel's verifier accepts random expressions too, and they give the same values", () => {
  expect(results.random.events.map(({ data }) => data.message).sort()).toEqual(RANDOM.expected);
});

it.each(GADGETS)("%s does as docs/kernels.md says, from a private cgroup namespace", (gadget) => {
  expect(results.catalogue.output).toMatch(/^cgroup v1, in which the agent's own is \/$/m);
  expectCaseHolds("6.1, v1", gadget, resultsIn(results.catalogue)[gadget]);
});

it("names a kernel in lockdown, in doctor and when a trace starts", () => {
  expect(results.lockdown).toMatchObject({
    code: 1,
    output: expect.stringMatching(
      /lockdown=confidentiality.*\nerror: cannot run .*lockdown=confidentiality/s,
    ),
  });
});
