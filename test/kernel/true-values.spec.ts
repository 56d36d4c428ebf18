// A probe shows the true value or says why it cannot. The workloads print what is true.
import { copyFileSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { describe, expect, it } from "vitest";
import { expectTrueGoValues } from "../support/go-calls.ts";
import { expectFlagsReported, expectTrueJvmNames } from "../support/jvm-probes.ts";
import { probeCommand } from "../support/local-tracing.ts";
import { workload } from "../support/paths.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";
import { countOf, totals } from "../support/summaries.ts";

const CONVENTIONS = workload("conventions");
const saidBy = ({ notices }) => notices.map(({ data }) => `${data.reason}: ${data.message}`).join("\n");

it.each(["cgo", "stripped"])(
  "reads the arguments and results of Go, %s, once for each call",
  async (variant) => {
    const said = await expectTrueGoValues(workload(`go-calls-${variant}`));
    expect(said.match(/has inlined main\.\S+ into [\w.]+/g)).toEqual([
      "has inlined main.sometimes into main.main",
    ]);
  },
);

describe("in C", () => {
  it("reads what is passed by value, after floating point, or through an indirect function", async () => {
    const declarations = `${temporaryFolder()}/types.h`;
    writeFileSync(
      declarations,
      `struct span { long from, to; }; struct sample { double weight; int id; short low, high; };
       struct large { long words[3]; long last; }; struct point { float x, y; };
       provider shop { probe item(char *name, int name_length); };`,
    );
    const doubles = [..."abcdefghi"].map((name) => `double ${name}`).join(", ");
    const probes = [
      "r:conventions:by_value(struct span span, struct sample sample, struct large large, struct point point, int after) " +
        '"by_value %ld %ld %ld %d %d %ld %d", span.from, span.to, sample.id, sample.low, sample.high, large.last, arg5',
      'conventions:crowded(long, long, long, long, long, struct span span, long last) "crowded %ld %ld %ld", span.from, span.to, last',
      `conventions:floats(${doubles}, long double j, __int128 wide, long k, long, long, long, long, long, long last) ` +
        '"floats %ld %ld %ld", wide.low, k, last',
      'conventions:narrow(bool flag, signed char byte) "narrow %d %ld", flag, byte',
      'r:conventions:chosen "chosen %ld %ld", arg1, retval',
      'r:c:open (retval < 0) "open %ld", retval',
      'p:c:strlen (STARTSWITH("needle", arg1)) "strlen %.6s", arg1',
      'u:conventions:item (name == "edge" || STRCMP("needle", arg1)) "item %s", name',
    ];
    const { lines } = await succeed([CONVENTIONS]);
    const trace = await probeCommand("trace", ["--declarations", declarations, ...probes], [CONVENTIONS]);
    expect([trace.messages, trace.lost]).toEqual([lines, 0]);
    expect(saidBy(trace)).not.toMatch(/nothing in the file calls/);
  });

  it("says why a value or a count may mislead", async () => {
    const probes = [
      "p:conventions:cloned():long:arg1#cloned",
      "p:conventions:inlined()",
      "p:conventions:loops()",
      'p:conventions:named():char*:arg1:arg1 != ""#named',
      "p:c:time()",
      "r:conventions:fails()#uncast",
      "r:conventions:fails():int:retval#cast",
      "p::sys_clock_gettime()#clock",
    ];
    const trace = await probeCommand(
      "argdist",
      ["-z", "6", ...probes.flatMap((it) => ["-C", it])],
      [CONVENTIONS],
    );
    expect(totals(trace.summaries, "cloned")).toEqual({ null: 2 });
    expect(totals(trace.summaries, "named")).toEqual({ needle: 1 });
    expect(totals(trace.summaries, "cast")).toEqual({ "-1": 1 });
    for (const words of [
      /Unreadable: .*arg1 is null: the compiler's copy cloned\.constprop\.0\S* has other parameters/,
      /nothing in the file calls inlined/,
      /loops loops back to its first instruction/,
      /Warning: named: some hits were left out/,
      /Warning: named: a string was unreadable/,
      /Warning: named: a string was cut to 6 bytes/,
      /time is an indirect function, whose code is in the kernel's vDSO/,
      /Warning: uncast: .* may be a negative int/,
      /Warning: clock: the vDSO can answer clock_gettime/,
    ])
      expect(saidBy(trace)).toMatch(words);
    expect(saidBy(trace).match(/nothing in the file|loops back|Warning/g)).toHaveLength(7);
  });
});

it("takes a library's name for every file of that name, whenever it is loaded", async () => {
  const folder = temporaryFolder();
  const files = { "a/libshop.so.1.2": 1, "b/libshop.so.1.2": 2, "c/libshop-1.3.so": 2, "d/libshop.so.1": 3 };
  for (const [path, variant] of Object.entries(files)) {
    mkdirSync(dirname(`${folder}/${path}`));
    copyFileSync(workload(`plugin-${variant}.so`), `${folder}/${path}`);
  }
  symlinkSync("libshop.so.1.2", `${folder}/a/libshop.so.1`);
  const script = `
import ctypes, _ctypes, sys
dlvsym = ctypes.CDLL(None).dlvsym
dlvsym.restype = ctypes.c_void_p
for request, path in enumerate(["a/libshop.so.1", "b/libshop.so.1.2", "c/libshop-1.3.so", "a/libshop.so.1"]):
    library = ctypes.CDLL("${folder}/" + path)
    print(library.serve(request), file=sys.stderr)
    ctypes.CFUNCTYPE(ctypes.c_long, ctypes.c_long)(dlvsym(ctypes.c_void_p(library._handle), b"fetch", b"V1"))(1)
    library.fetch(1, 2)
    _ctypes.dlclose(library._handle)
ctypes.CDLL("${folder}/d/libshop.so.1")`;
  const names = ["shop", "libshop.so", "libshop.so.1"];
  const probes = [...names.map((name) => `r:${name}:serve()#${name}`), "p:shop:fetch()#fetch"];
  const trace = await probeCommand(
    "argdist",
    probes.flatMap((it) => ["-C", it]),
    ["/usr/bin/python3", "-S", "-c", script],
  );
  const served = Object.fromEntries(trace.stderr.match(/^\d+$/gm).map((result) => [result, 1]));
  expect(Object.keys(served)).toHaveLength(4);
  expect(names.map((name) => totals(trace.summaries, name))).toEqual(names.map(() => served));
  expect(countOf(trace.summaries, "fetch")).toBe(8);
  expect(saidBy(trace)).toMatch(
    /Missed: cannot trace shop:serve in \S+\/d\/libshop.so.1: it has no symbol serve/,
  );
});

describe("HotSpot's probes", () => {
  const java = workload("jre/bin/java");
  it("give names without trailing bytes", () => expectTrueJvmNames(java));
  it("name the flag that a JVM lacks, and no flag that it has", () => expectFlagsReported(java));
});

it("says what Python 3.11 needs to fire function__entry", async () => {
  const trace = await probeCommand(
    "trace",
    ["u:python:function__entry"],
    ["/usr/bin/python3", "-S", "-c", ""],
  );
  expect(saidBy(trace)).toMatch(/it fires only while python:line is probed too/);
});
