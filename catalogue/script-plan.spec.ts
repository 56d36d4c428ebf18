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
])("refuses %j", async (script, reason) => {
  await expect(plan(script)).rejects.toMatchObject({
    code: "invalid",
    message: expect.stringMatching(reason),
  });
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
