// `make test-runtimes` runs this. gadgets/trace-gc/python.spec.ts has the part that `make test` runs.
import { describe, expect, it } from "vitest";
import { conda, fetchedRuntimes, workload } from "../support/paths.ts";
import {
  changedPython,
  expectExactCounter,
  expectExactEvents,
  expectExactLifecycle,
  expectExactThreads,
  expectExactTriggers,
} from "../support/python-gc.ts";
import { recordRow } from "../support/runtime-table.ts";

/** 3.14.0 to 3.14.4 have the incremental collector, and 3.15.1 changed the counters of 3.15.0. */
const WITH_GIL =
  "3.6.15 3.7.12 3.8.20 3.9.23 3.10.22 3.11.17 3.12.15 3.13.16 3.14.0 3.14.4 3.14.8 3.15.0 3.15.1";
const FREE_THREADED = "3.13.13t 3.14.7t";
/** The agent reads each process's counter every two seconds, and compares from the second time on. */
const POLLED_SECONDS = 5;

const minorOf = (version) => Number(version.split(".")[1]);

function condaPython(version) {
  const [minor, suffix] = [minorOf(version), version.endsWith("t") ? "t" : ""];
  return conda(`python=${version.replace("t", "")}=*_${minor >= 13 ? `cp3${minor}${suffix}` : "cpython"}`);
}

async function expectAgreement(python, version, row, seconds = 0) {
  const [minor, { source }] = [minorOf(version), row];
  await expectExactCounter(python);
  const events = [
    ...(await expectExactEvents(python, source)),
    ...(await expectExactLifecycle(python, source, seconds)),
    ...(minor >= 8 ? await expectExactThreads(python, source) : []),
    ...(minor >= 11 ? (await expectExactTriggers(python, source, { hasCause: minor >= 13 })).events : []),
  ];
  recordRow({ runtime: "Python", ...row, events });
}

describe.each(`${WITH_GIL} ${FREE_THREADED}`.split(" "))("conda-forge's %s", (version) => {
  const build = `conda-forge ${version}`;

  it("agrees with its own figures", () =>
    expectAgreement(`${condaPython(version)}/bin/python3`, version, {
      build,
      variant: "as built",
      source: "symbol",
    }));

  it("agrees with them stripped, for long enough to be polled", async () => {
    const python = await changedPython(condaPython(version), ["--strip-all"]);
    await expectAgreement(python, version, { build, variant: "stripped", source: "located" }, POLLED_SECONDS);
  });
});

describe.each([
  ["13", "3.13", "python"],
  ["14", "3.14", "python-3.14"],
  ["14", "3.15", "python-3.15"],
])("Debian %s's %s", (release, version, kind) => {
  it.each([
    ["as built", "python3", "usdt"],
    ["stripped", "python3-stripped", "located"],
  ])("agrees with its own figures %s", (variant, name, source) => {
    const row = { build: `Debian ${release} ${version}`, variant, source };
    return expectAgreement(`${fetchedRuntimes(kind)}/bin/${name}`, version, row);
  });
});

it.each([
  ["as built", "/usr/bin/python3", "usdt"],
  ["symbols only", workload("python-symbols"), "symbol"],
  ["stripped", workload("python-stripped"), "located"],
  ["stripped libpython", workload("python-shared"), "located"],
])("Debian 12's 3.11 agrees with its own figures, %s", (variant, python, source) =>
  expectAgreement(python, "3.11", { build: "Debian 12 3.11", variant, source }),
);

// In this release, every call of gc.callbacks that gc.get_stats() leaves out is for a marking step.
it("reports the marking steps of 3.14.0's incremental collector", async () => {
  const python = `${condaPython("3.14.0")}/bin/python3`;
  const { marks, uncounted } = await expectExactTriggers(python, "symbol", { hasCause: true });
  expect(uncounted).not.toEqual([]);
  expect(marks.map(({ data }) => data)).toMatchObject(
    uncounted.map((trigger) => ({ trigger, operation: "mark", generation: null, collected: 0 })),
  );
});
