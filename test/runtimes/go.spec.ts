// The Go project's own releases, each linked and stripped in the ways that people ship programs.
import { describe, expect, it } from "vitest";
import { expectExactGoEvents, expectFactsOfDebugInfo } from "../support/go-gc.ts";
import { traceCommand } from "../support/local-tracing.ts";
import { ROOT } from "../support/paths.ts";
import { succeed } from "../support/programs.ts";
import { recordRow } from "../support/runtime-table.ts";

/** The first build of a release fetches it and compiles its runtime. */
const BUILD_TIMEOUT_MS = 900_000;
const LINKINGS = ["plain", "stripped", "strip", "pie", "cgo", "cgo+pie+stripped"];
/** test/workloads/gc/go/build says what each variant is. */
const MATRIX = {
  "1.20.14": LINKINGS,
  "1.21.13": ["stripped"],
  "1.22.12": LINKINGS,
  "1.23.12": ["stripped"],
  "1.24.13": LINKINGS,
  "1.25.14": ["stripped", "greenteagc"],
  "1.26.8": [...LINKINGS, "nogreenteagc", "debug"],
  "1.27.5": LINKINGS,
};
const CROSS_COMPILED = ["1.20.14", "1.22.12", "1.24.13", "1.27.5"];

async function built(...args) {
  return (await succeed([`${ROOT}/test/workloads/gc/go/build`, ...args], { timeout: BUILD_TIMEOUT_MS }))
    .lines[0];
}

describe("Go", { timeout: BUILD_TIMEOUT_MS }, () => {
  const rows = Object.entries(MATRIX).flatMap(([release, variants]) => variants.map((it) => [release, it]));
  it.each(rows)("%s, %s, agrees with the runtime's metrics and gctrace", async (release, variant) => {
    const options = { safepoints: true, limitMib: 700, namesReasons: !release.startsWith("1.20.") };
    const { events } = await expectExactGoEvents(await built(release, variant), options);
    recordRow({
      runtime: "Go",
      build: release,
      variant: variant.replaceAll("+", ", "),
      source: "symbol",
      events,
    });
  });

  it.each(["1.20.14", "1.21.13"])("%s has its other stops left out by default", async (release) => {
    await expectExactGoEvents(await built(release, "stripped"));
  });

  it.each(CROSS_COMPILED.flatMap((release) => ["amd64", "arm64"].map((arch) => [release, arch])))(
    "%s for %s has its variables where its debugging information says",
    async (release, arch) => {
      await expectFactsOfDebugInfo(await built(release, "plain", arch));
    },
  );

  it("1.19 is refused by name", async () => {
    const trace = await traceCommand("trace-gc", [await built("1.19.13", "stripped")], [], { input: "r" });
    expect(trace.events).toEqual([]);
    expect(trace.notices.at(-1).data).toEqual({
      reason: "Unsupported",
      message: expect.stringContaining("built with Go 1.19.13, and tracing needs Go 1.20 or later"),
    });
  });
});
