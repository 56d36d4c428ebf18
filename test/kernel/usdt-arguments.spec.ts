import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { params, probeCommand, traceCommand } from "../support/local-tracing.ts";
import { TRACEGADGET, workload } from "../support/paths.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";

const onX86 = process.arch === "x64";
const numbered = (count) => Array.from({ length: count }, (_, index) => `arg${index + 1}`).join(", ");
const PROBES = [
  `u::forms:widths "widths${" %lld %llu".repeat(6)}", ${numbered(12)}`,
  ...["indexed", "globals", ...(onX86 ? ["rare"] : [])].map(
    (name) => `u::${name} "${name}${" %lld".repeat(4)}", ${numbered(4)}`,
  ),
];

it.each(["gcc-O0", "gcc-O2", "gcc-fixed", "gcc-static", "clang-O0", "clang-O2", "clang-fixed", "shared"])(
  "every argument at every site equals what the %s build prints",
  async (build) => {
    const trace = await probeCommand("trace", PROBES, [workload(`forms-${build}`)]);
    expect(trace.messages.length).toBeGreaterThanOrEqual(7);
    expect(trace.messages).toEqual(trace.stderr.trimEnd().split("\n"));
  },
);

it.each(["gcc-O0", "gcc-O2", "clang-O0", "clang-O2"])(
  "a gadget reads the arguments that the %s build prints",
  async (build) => {
    const file = workload(`forms-${build}`);
    for (const name of ["widths", ...(onX86 ? ["indexed"] : [])]) {
      const trace = await traceCommand(
        "test-usdt-arguments",
        [file],
        params({ file, probe: `forms:${name}` }),
      );
      const printed = trace.stderr.split("\n").filter((line) => line.startsWith(name));
      expect(printed).not.toEqual([]);
      expect(trace.events.map(({ data }) => BigInt.asIntN(64, BigInt(data.argument)))).toEqual(
        printed.flatMap((line) => line.split(" ").slice(1)).map((text) => BigInt.asIntN(64, BigInt(text))),
      );
    }
  },
);

it.runIf(onX86)("an argument that BPF cannot read is named, and spoils no other", async () => {
  const probe = `u::vector "%llx %d %ld", ${numbered(3)}`;
  const trace = await probeCommand("trace", [probe], [workload("forms-gcc-O2")]);
  expect(trace.messages).toEqual(["(unreadable) -2 -3"]);
  expect(trace.notices.at(-1).data).toEqual({
    reason: "Unreadable",
    message: expect.stringMatching(/arg1 \(%xmm0\) is null: BPF cannot read/),
  });

  const stripped = `${temporaryFolder()}/stripped`;
  await succeed(["strip", workload("forms-gcc-O2"), "-o", stripped]);
  const blind = await probeCommand("trace", [probe], [stripped]);
  expect(blind.messages).toEqual(["(unreadable) (unreadable) -3"]);
  expect(blind.notices.at(-1).data.message).toMatch(
    /arg2 \(ints\+4\(%rip\)\) is null: .*does not say where ints is/,
  );
});

it("takes argument names from a signature, or from the provider's .d file", async () => {
  const provider = `${temporaryFolder()}/forms.d`;
  writeFileSync(
    provider,
    "/* sizes */\n#define Count unsigned short\nprovider forms {\n  probe indexed(char small, Count count, int, uint64_t);\n};\n#pragma D attributes Evolving provider forms\n",
  );
  const probes = ['u::indexed (small == -2) "%d", count', 'u::globals(int first) (first == -12) "%d", first'];
  const trace = await probeCommand(
    "trace",
    ["--declarations", provider, ...probes],
    [workload("forms-gcc-O2")],
  );
  expect(trace.messages).toEqual(["65534", "-12"]);
  const listing = await succeed([
    TRACEGADGET,
    "tplist",
    "--local",
    "-v",
    "--declarations",
    provider,
    "-l",
    workload("forms-gcc-O2"),
    "indexed",
  ]);
  expect(listing.lines.slice(1, 4)).toEqual([
    "    arg1: char small",
    "    arg2: Count count",
    "    arg3: int",
  ]);
});

it("reads all eight arguments of HotSpot's pool probe by name", async () => {
  const probe =
    'u:jvm:mem__pool__gc__end (pool == "Tenured Gen") "%.*s %lu %d", manager_length, manager, max, initial <= committed && used <= committed';
  const java = [
    workload("jre/bin/java"),
    "-XX:+UseSerialGC",
    "-Xmx96m",
    "-Xmn32m",
    "-cp",
    workload(""),
    "GcLoad",
  ];
  const { messages } = await probeCommand("trace", [probe], java);
  expect(new Set(messages)).toEqual(
    new Set(["Copy", "MarkSweepCompact"].map((manager) => `${manager} ${64 * 2 ** 20} 1`)),
  );
});
