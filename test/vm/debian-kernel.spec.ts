// Debian 12's own kernel (6.1), with cgroup v2 alone.
import { mkdtempSync, readdirSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { build } from "esbuild";
import { beforeAll, expect, it } from "vitest";
import { pythonStats, statsOfEvents } from "../support/gc-truth.ts";
import { workload } from "../support/paths.ts";
import { differentialCase } from "../support/random-expressions.ts";
import { countOf, totals } from "../support/summaries.ts";
import { boot } from "./boot.ts";

const PYTHON_LIBRARY = realpathSync("/usr/bin/python3").replace("/bin/", "/lib/");
const gc = (python) => `tracegadget run trace-gc --local -o json -- ${python} /gc_load.py`;

const quoted = (words) => words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" ");
const probe = (tool, args, command) => `tracegadget ${tool} --local -o json ${quoted(args)} -- ${command}`;
const READ = "vfs_read(struct file *file, char __user *buffer, size_t count)";
const RANDOM = await differentialCase(5, 8, "calls");

const GADGETS = readdirSync("gadgets");

let results;

beforeAll(async () => {
  const folder = mkdtempSync(`${tmpdir()}/tracegadget-vm-`);
  try {
    const banner = {
      js: 'import { createRequire as req } from "node:module"; const require = req(import.meta.url);',
    };
    await build({
      entryPoints: ["test/vm/node-guest.ts", "test/vm/catalogue-guest.ts"],
      bundle: true,
      platform: "node",
      format: "esm",
      banner,
      outdir: folder,
    });
    writeFileSync(`${folder}/note`, "hello");
    results = await boot(folder, {
      programs: ["/usr/bin/python3"],
      files: {
        "/opt/tracegadget/build/node-guest.js": `${folder}/node-guest.js`,
        "/opt/tracegadget/build/catalogue-guest.js": `${folder}/catalogue-guest.js`,
        "/usr/bin/python3": "/usr/bin/python3",
        "/usr/bin/python-stripped": workload("python-stripped"),
        "/usr/bin/opener": workload("opener"),
        "/usr/bin/calls": workload("calls"),
        "/note": `${folder}/note`,
        "/gc_load.py": workload("gc_load.py"),
        [PYTHON_LIBRARY]: PYTHON_LIBRARY,
      },
      steps: {
        host: `tracegadget run trace-open --local --host -o json 2>/tmp/said --duration 4s --filter 'proc.comm == "opener"' &
          until grep -q Tracing /tmp/said || ! kill -0 $!; do sleep 0.2; done; opener /anywhere 3; wait $!; cat /tmp/said`,
        node: "node /opt/tracegadget/build/node-guest.js",
        catalogue: `node /opt/tracegadget/build/catalogue-guest.js ${GADGETS.join(" ")}`,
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
        misspelt: probe("trace", ["__vfs_read"], "true"),
        random: probe("trace", RANDOM.probes, `calls ${RANDOM.args.join(" ")}`),
        usdt: gc("python3"),
        located: gc("python-stripped"),
      },
    });
  } finally {
    rmSync(folder, { recursive: true });
  }
});

it("--host sees a process that nothing selected", () => {
  expect(results.host).toMatchObject({
    code: 0,
    events: [0, 1, 2].map((n) => ({ data: { path: `/anywhere/0/${n}` } })),
  });
});

it("host: true adds the node's own processes, and still leaves out unselected pods", () => {
  expect(results.node).toMatchObject({
    code: 0,
    events: [
      { data: { args: ["/bin/true", "host"] }, host: { node: "vm" } },
      { data: { args: ["/bin/true", "selected"] }, k8s: { podName: "selected" } },
    ],
  });
  expect(results.node.events[0]).not.toHaveProperty("k8s");
});

it.each(["usdt", "located"])("trace-gc equals gc.get_stats() by the %s method", (source) => {
  expect(results[source]).toMatchObject({ code: 0, output: expect.stringContaining(`(${source})`) });
  expect(statsOfEvents(results[source].events)).toEqual(pythonStats(results[source].output));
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

it("a missing kernel function gets the near ones", () => {
  expect(results.misspelt).toMatchObject({
    code: 2,
    output: expect.stringMatching(/no function __vfs_read; did you mean .*vfs_read/),
  });
});

it("this kernel's verifier accepts random expressions too, and they give the same values", () => {
  expect(results.random.events.map(({ data }) => data.message).sort()).toEqual(RANDOM.expected);
});

it("every built-in gadget loads, and uses the hook that this kernel has", () => {
  const { code, output, events, summaries } = results.catalogue;
  expect([code && output, output.match(/(?<=^loaded ).*/gm)]).toEqual([0, GADGETS]);
  expect(output).toMatch(/^trace-capabilities .*"method":"fexit"/m);
  expect(countOf(summaries, "Waits for a CPU in microseconds")).toBeGreaterThan(0);
  expect(summaries.flatMap(({ data }) => data.rows ?? [])).toContainEqual({
    key: [null, null, "sh", "/tmp/here/note"],
    count: 1,
    sums: { readBytes: 0, writtenBytes: 6 },
  });
  expect([countOf(summaries, "Stacks on a CPU"), countOf(summaries, "Stacks asleep")]).not.toContain(0);
  for (const [gadget, data] of Object.entries({
    "snapshot-files": { fd: 0, path: "/dev/null" },
    "snapshot-process": { path: "/bin/busybox", threads: 1 },
    "trace-dns": { name: "orders.example", type: "A" },
    "trace-bind": { protocol: "tcp", port: 8080 },
    "trace-capabilities": { capability: "CAP_SYS_ADMIN", granted: true },
    "trace-file-changes": { operation: "mkdir", path: "/tmp/here" },
    "trace-io": { operation: "write", data: "hello\n" },
    "trace-libraries": { kind: "executable", path: "/bin/busybox" },
    "trace-mount": { operation: "mount", target: "/tmp/here" },
    "trace-oomkill": { limitBytes: 32 * 2 ** 20 },
    "trace-signal": { signal: "SIGKILL", origin: "kernel" },
    "trace-slow-io": { operation: "write", path: "/tmp/here/note" },
    "trace-tcp": { operation: "connect", peerPort: 1, error: "ECONNREFUSED" },
  })) {
    const seen = events.filter((event) => event.gadget === gadget).map((event) => event.data);
    expect(seen).toContainEqual(expect.objectContaining(data));
  }
});
