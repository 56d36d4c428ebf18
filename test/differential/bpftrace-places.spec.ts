// Each program makes a known number of calls, which bpftrace alone would count twice or not at all.
import { copyFileSync, writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { ENGINES } from "../support/bpftrace-engines.ts";
import { TRACEGADGET, workload } from "../support/paths.ts";
import { run, succeed, temporaryFolder } from "../support/programs.ts";
import { countOf, totals } from "../support/summaries.ts";

const MANY = Array.from({ length: 17 }, (_, number) => `step${number}`);
const EXPORTING = `#include <cstring>
volatile int sink;
namespace shop { int add(int a) { return a; } int add(long a) { return a; } }
extern "C" { int plain(int a) { return a; } ${MANY.map((name) => `void ${name}() {}`).join(" ")} }
int main(int, char **argv) {
  shop::add(1); shop::add(1L); plain(1); ${MANY.map((name) => `${name}();`).join(" ")}
  for (int i = 0; i < 50; i++) sink = strspn(argv[0], "/");
}`;

describe.each(ENGINES)("bpftrace %s", (_, engine) => {
  async function trace(script, command) {
    const argv = [TRACEGADGET, "bpftrace", "--local", "-o", "json", "-e", script, "--", ...command];
    const { summaries, notices } = await run(argv, { env: { ...process.env, TRACEGADGET_BPFTRACE: engine } });
    const warnings = notices.flatMap(({ data }) => (data.reason === "Warning" ? data.message : []));
    return { summaries, warnings };
  }

  async function exportingProgram() {
    const folder = temporaryFolder();
    writeFileSync(`${folder}/app.cc`, EXPORTING);
    copyFileSync(workload("own-libc/libc.so.6"), `${folder}/libc.so.6`);
    const flags = ["-fno-builtin", "-rdynamic", "-Wl,-rpath,$ORIGIN"];
    await succeed(["g++", ...flags, "app.cc", "-o", "app"], { cwd: folder });
    return { app: `${folder}/app`, libc: `${folder}/libc.so.6` };
  }

  it("counts a call once although two symbol tables list its function", async () => {
    const { app } = await exportingProgram();
    const patterns = { exact: "plain", narrow: "step0*", overloads: '"shop::add"' };
    const script = Object.entries(patterns).map(
      ([map, name]) => `uprobe:${app}:${name} { @${map} = count(); }`,
    );
    const { summaries } = await trace(script.join("\n"), [app]);
    expect(Object.keys(patterns).map((map) => countOf(summaries, `@${map}`))).toEqual([1, 1, 2]);
    const wide = await trace(`uprobe:${app}:step* { @ = count(); }`, [app]);
    expect(countOf(wide.summaries, "@")).toBe(MANY.length);
  });

  it("sees the calls of an indirect function, and says that a name is missing", async () => {
    const { app, libc } = await exportingProgram();
    const script = `uprobe:${libc}:strspn, uprobe:${app}:plai { @[probe] = count(); }`;
    const { summaries, warnings } = await trace(script, [app]);
    expect(totals(summaries, "@")).toEqual({ [`uprobe:${libc}:strspn`]: 50 });
    expect(warnings).toContainEqual(expect.stringMatching(/^plai will not fire.*did you mean plain/));
  });

  it.each([[[]], [["--strip-all"]]])(
    "counts Go's calls once as their stacks grow, with %j",
    async (flags) => {
      const app = `${temporaryFolder()}/app`;
      await succeed(["objcopy", ...flags, workload("goroutines"), app]);
      const script = `uprobe:${app}:main.work { @calls = count(); @wrong = max(arg0); }
      uprobe:${app}:main.w*k { @wild = count(); }
      uretprobe:${app}:main.work { @returns = count(); }`;
      const { summaries, warnings } = await trace(script, [app]);
      expect(["@calls", "@wild", "@returns"].map((map) => countOf(summaries, map))).toEqual([20, 20, 20]);
      expect(warnings).toEqual([expect.stringMatching(/^arg0 is not an argument of main.work, because Go /)]);
    },
  );

  it("names the flag that a HotSpot probe needs, and a string that has no end", async () => {
    const script = `usdt:libjvm:hotspot:monitor__contended__enter { @contended = count(); }
      usdt:libjvm:hotspot:class__loaded { @classes[str(arg0)] = count(); }`;
    const { warnings } = await trace(script, [workload("jre/bin/java"), "-version"]);
    expect(warnings).toEqual([
      expect.stringMatching(/monitor__contended__enter fires only .*-XX:\+DTraceMonitorProbes/),
      expect.stringMatching(/^arg0 of hotspot:class__loaded may not end .* its length is arg1$/),
    ]);
  });
});
