// The frames of Go programs, for each release and each way of linking, and the inlined calls of Rust and CPython.
import { execFileSync } from "node:child_process";
import { describe, it } from "vitest";
import { conda, ROOT } from "../support/paths.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";
import { expectGoFrames, expectGoFramesOfDebugInfo, expectInlinedCalls } from "../support/source-frames.ts";

/** The first build with a release fetches it and compiles its runtime. */
const BUILD_TIMEOUT_MS = 900_000;
const LINKINGS = ["stripped", "pie", "cgo+stripped", "cgo+pie+stripped"];
/** Go publishes these only as archives, so they come from conda-forge. */
const FROM_CONDA = ["1.15.11", "1.16.10", "1.17.8", "1.18.5"];
const MATRIX = {
  // In a position-independent program that the C linker linked, we cannot find a table of this age.
  "1.15.11": ["stripped", "pie", "cgo+stripped"],
  "1.16.10": LINKINGS,
  "1.17.8": LINKINGS,
  "1.18.5": ["stripped"],
  "1.19.13": LINKINGS,
  "1.20.14": LINKINGS,
  "1.21.13": ["stripped"],
  "1.22.12": ["stripped"],
  "1.23.12": ["stripped"],
  "1.24.13": ["stripped"],
  "1.25.14": ["stripped"],
  "1.26.8": [...LINKINGS, "cgo+internal"],
  "1.27.5": LINKINGS,
};

async function built(release, variant, ...arch) {
  const go = FROM_CONDA.includes(release)
    ? `${conda(`go-nocgo=${release}`)}/bin/go`
    : execFileSync(`${ROOT}/test/workloads/gc/go/fetch-go`, [release], { encoding: "utf8" }).trim();
  const program = `${temporaryFolder()}/go-frames`;
  await succeed([`${ROOT}/test/workloads/go-calls/build`, go, variant, program, ...arch], {
    env: { ...process.env, SOURCES: `${ROOT}/test/workloads/go-frames` },
    timeout: BUILD_TIMEOUT_MS,
  });
  return program;
}

describe("Go", { timeout: BUILD_TIMEOUT_MS }, () => {
  const rows = Object.entries(MATRIX).flatMap(([release, variants]) => variants.map((it) => [release, it]));
  it.each(rows)("%s, %s, has the frames that its runtime gives", async (release, variant) => {
    await expectGoFrames(await built(release, variant), 44);
  });

  it.each(["1.19.13", "1.27.5"])(
    "%s for arm64 has the frames of its debugging information",
    async (release) => {
      await expectGoFramesOfDebugInfo(await built(release, "plain", "arm64"), 44);
    },
  );
});

describe("inlined calls", { timeout: BUILD_TIMEOUT_MS }, () => {
  it.each(["-Clto=off", "-Clto=fat"])("of Rust with %s are those that LLVM finds", async (flag) => {
    const program = `${temporaryFolder()}/cart`;
    await succeed(
      ["/usr/bin/rustc", "-O", "-g", flag, `${ROOT}/test/workloads/inlined/cart.rs`, "-o", program],
      {
        timeout: BUILD_TIMEOUT_MS,
      },
    );
    await expectInlinedCalls(program, 101);
  });

  it("of CPython, with 14 MB of debugging information, are those that LLVM finds", async () => {
    await expectInlinedCalls(`${conda("python=3.12.15=*_cpython")}/bin/python3.12`, 1009);
  });
});
