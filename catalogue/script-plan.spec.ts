import * as fc from "fast-check";
import { expect, it, onTestFinished, vi } from "vitest";
import { mapUsesOf } from "../probes/bpftrace/map-uses.ts";
import { rewrite } from "../probes/bpftrace/rewrite.ts";
import { SourceError } from "../probes/source-error.ts";
import { corruptionsOf, holds } from "../test/support/properties.ts";
import { planClusterTrace } from "./cluster-policy.ts";
import { planTrace } from "./trace-plan.ts";

const plan = async (bpftrace) => (await planTrace({ bpftrace }, "cluster")).script;

it.each([
  ['BEGIN { cat ("/etc/passwd") }', /column 9: cat\(\) is unsafe/],
  ['#define A 1\nBEGIN { cat("/proc/loadavg") }', /cat\(\) is unsafe/],
  ["k:f /signal(9)/ {}", /signal\(\) is unsafe/],
  ['#include "/etc/passwd"\nBEGIN {}', /only headers/],
  ["#include <../../etc/x.h>\nBEGIN {}", /only headers/],
  ['#inc\\\nlude "/etc/passwd"\nBEGIN {}', /only headers/],
  ['#define F "/etc/passwd"\n#include F\nBEGIN {}', /line 2, column 1: only headers/],
  ['struct a {\n%:include "/etc/passwd"\n}\nBEGIN {}', /only headers/],
  ['import "/etc/passwd"; BEGIN {}', /import reads files/],
  ['BEGIN { printf("a) }', /column 16: this string has no end/],
  ["BEGIN { if (1) { }", /column 7: this block has no closing/],
  ["k:f /pid { }", /column 5: this predicate has no closing/],
  ["/* BEGIN {}", /this comment has no end/],
  ["uprobe:/usr/lib/*:f {}", /name one file/],
  ["// nothing", /no probe/],
  ['macro m() { cat("/etc/passwd") } begin { m(); }', /cat\(\) is unsafe/],
  ["k:f { signal_thread(9); }", /signal_thread\(\) is unsafe/],
  ["u:/bin/a:f { write_user(arg0, arg1, 1); }", /write_user\(\) is unsafe/],
  ["k:f { __signal_process(9); }", /__signal_process\(\) is unsafe/],
  ["#define KILL __signal_process(9)\nk:f { KILL; }", /__signal_process is unsafe/],
  ['k:f { import "stdlib/system/system.bpf.c"; }', /import reads files/],
  ["a=b=uretprobe:/bin/a:f {}", /write the kind of this probe out/],
  ["uprobe:/bin/a@main.c:12 {}", /source line is not supported/],
  ["config = { BPFTRACE_MAX_MAP_KEYS = 1e9 } k:f {}", /max_map_keys must be a number up to 262144/],
  ["let @a = hash(1_000_000); k:f {}", /size of @a must be a number up to 262144/],
  [`k:f { ${"(".repeat(300)} }`, /nested at most 200 deep/],
])("refuses %j", async (script, reason) => {
  await expect(plan(script)).rejects.toMatchObject({
    code: "invalid",
    message: expect.stringMatching(reason),
  });
});

it.each([
  ['import "other.bt"; begin {}', /only C files can be imported/],
  ["macro curtask() { 0 } k:f {}", /a macro cannot replace curtask/],
  ["#define A /*\nk:f { } // */\nBEGIN {}", /must fit on one line/],
  ["#define OUT } if (1) {\nk:f { OUT }", /braces in a directive/],
  ["k:f /1) { } } if (1/ { }", /this \) has no partner/],
  ['struct a { "} k:f { } struct b {" } BEGIN {}', /cannot hold a brace/],
])("refuses %j even as unsafe, since it could run for any task", async (bpftrace, reason) => {
  await expect(planTrace({ bpftrace, params: { unsafe: true } }, "cluster")).rejects.toThrow(reason);
});

it.each([
  "name=ur:/bin/a:f {}",
  "struct=URETPROBE:/bin/a:f {}",
  "let @a = hash(1) ur:/bin/a:f {}",
  "// \u2028 /*\nur:/bin/a:f {} // */",
])("sees the return probe in %j", async (script) => {
  const { outline, files } = await plan(script);
  expect([outline.probes.map(({ points }) => points[0].provider), files]).toEqual([
    ["uretprobe"],
    ["/bin/a"],
  ]);
});

it.each([
  ["BEGIN { delete(@a[1, 2]); } kfunc:f /args.x->len/ { @ = hist(sarg0); }", true],
  ["#define true 1\nBEGIN { print(true); }", true],
  ["begin {}", false],
  ["config = {} BEGIN {}", false],
  ["BEGIN { delete(@a, 1); }", false],
  ["BEGIN { print(len(@a)); }", false],
  ["interval:1s {}", false],
])("takes %j for an old script: %s", async (script, isOld) => {
  expect((await plan(script)).isOld).toBe(isOld);
});

it("puts a given mapKeys before the script's config, and does not number named parameters", async () => {
  const spec = { bpftrace: "config = { max_map_keys = 0x10 } begin {}", args: ["--n=1", "a"] };
  const planned = async (params) => (await planTrace({ ...spec, params }, "cluster")).script;
  expect(await planned({})).toMatchObject({ mapKeys: 16, args: ["a"], options: ["--n=1"] });
  expect((await planned({ mapKeys: 4096 })).mapKeys).toBe(4096);
});

it("follows a map through macros", async () => {
  const { outline } =
    await plan(`macro inner(@x) { @x = sum(1); inner(@x); } macro outer(n, @y) { inner(@y); }
    macro wipe(@z) { clear(@z); } k:f { outer(1, @a); } end { wipe(@a); }`);
  expect([...mapUsesOf(outline)]).toMatchObject([["@a", { aggregate: "sum", hiddenAtEnd: true }]]);
});

it("finds the files, and takes nothing in a string or comment for code", async () => {
  const script =
    '#include <linux/fs.h>\nu:/bin/a:f*,\nur:libc:g/pid/{ printf("cat()") } // system()\nU:"/a b":p:n { }';
  expect((await plan(script)).files).toEqual(["/bin/a", "libc", '"/a b"']);
});

it("merges only the maps for which that is sound", async () => {
  const { outline } =
    await plan(`k:f { @c[@k[1], 2] = count(); @n++; @n += 2; @h = hist(1); @avg = avg(1); @start[tid] = nsecs;
    @mixed = 0; @mixed++; @top[1] = count(); @gone = sum(1); } i:s:1 { print(@top, 5); print(@h); clear(@h) } END { clear(@gone) }`);
  const where = (test) => [...mapUsesOf(outline)].flatMap(([name, use]) => (test(use) ? [name] : []));
  expect(where((use) => use.mergeable)).toEqual(["@c", "@n", "@h", "@gone"]);
  expect([where((use) => use.clearedAtIntervals), where((use) => use.hiddenAtEnd)]).toEqual([
    ["@h"],
    ["@gone"],
  ]);
});

it("is for the cluster kind, and for what the chart allows", async () => {
  onTestFinished(() => vi.unstubAllEnvs());
  const apply = (spec, metadata = {}) =>
    planClusterTrace({ metadata, spec: { bpftrace: "BEGIN {}", ...spec } });
  await expect(apply({})).rejects.toThrow(/not in the default image.*bpftrace\.enabled=true/);
  vi.stubEnv("BPFTRACE_POLICY", '{"enabled": true}');
  await expect(apply({}, { namespace: "shop" })).rejects.toThrow(/needs a ClusterTraceGadget/);
  await expect(apply({ params: { unsafe: true } })).rejects.toThrow(/bpftrace\.allowUnsafe/);
  await expect(apply({ duration: "2h" })).rejects.toThrow(/at most 1h/);
  await expect(apply({ duration: "1h" })).resolves.toHaveProperty("script");
});

it("scopes every task's probe of a mangled script, or refuses the script", async () => {
  const script = Buffer.from(
    '#define A 1\nstruct s { int a; };\nBEGIN, k:f /a / 2/ { /* } */ printf("}%d", args.x); } u:/bin/a:g { time("x") }',
  );
  const rewriting = {
    scopeOf: () => ({ opening: "SCOPED {", prefix: () => ({ format: "", args: "0" }) }),
    pathsOf: (file) => [file],
    replace: () => undefined,
    needsArrow: true,
  };
  const check = async (bytes) => {
    try {
      const { outline } = await plan(bytes.toString("latin1"));
      const inTasks = outline.probes.filter(({ points }) =>
        points.some(({ provider }) => !["begin", "end", "interval"].includes(provider)),
      );
      expect(rewrite(outline, rewriting).text.split("SCOPED").length - 1).toBe(inTasks.length);
    } catch (error) {
      if (error.code !== "invalid" && !(error instanceof SourceError)) throw error;
    }
  };
  await holds(fc.asyncProperty(corruptionsOf(script), check), 500);
});
