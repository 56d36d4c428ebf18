import { describe, expect, it } from "vitest";
import {
  alteredApp,
  expectRuntimesFigures,
  expectTimedSuspensions,
  MODES,
  onRuntime,
  sampling,
  singleFileApp,
  traceWorkload,
} from "../support/dotnet-gc.ts";
import { recordRow } from "../support/runtime-table.ts";

const record = (version, variant, events) =>
  recordRow({ runtime: ".NET", build: `conda-forge ${version}`, variant, source: "located", events });

describe.each(["8.0.15", "9.0.4", "10.0.12"])(".NET %s", (version) => {
  const command = () => onRuntime(`dotnet-runtime=${version}`);

  it.each(Object.keys(MODES))("agrees with the runtime under %s GC", async (mode) => {
    const run = await traceWorkload(command(), { ...MODES[mode], ...sampling() }, { safepoints: true });
    expect(run.truth.version).toBe(version);
    record(version, `${mode} GC`, expectRuntimesFigures(run, mode));
  });

  it("has its pauses timed with libclrgc.so", async () => {
    const run = await traceWorkload(command(), { ...MODES.background, DOTNET_GCName: "libclrgc.so" });
    record(version, "libclrgc.so", expectTimedSuspensions(run));
  });
});

it.each(Object.keys(MODES))("a single-file app agrees with the runtime under %s GC", async (mode) => {
  const run = await traceWorkload(singleFileApp(), MODES[mode]);
  record(run.truth.version, `single file, ${mode} GC`, expectRuntimesFigures(run, mode));
});

it("traces an unknown release, and says that it is unverified", async () => {
  const command = alteredApp("@(#)Version 8.0.", "@(#)Version 7.0.");
  const run = await traceWorkload(command, MODES.background, { notices: ["Attached", "Unverified"] });
  expectRuntimesFigures(run, "background");
  expect(run.trace.notices[1].data.message).toContain("version 7.0.15");
});

it("times the pauses of a build whose collector cannot be found, and says what is missing", async () => {
  const run = await traceWorkload(alteredApp("= BEGINGC ", "= STARTGC "), MODES.server);
  expectTimedSuspensions(run);
  expect(run.trace.notices[0].data.message).toContain("pauses have no generation, cause or sizes");
});
