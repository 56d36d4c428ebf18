// Judges what syscall-hooks-guest.ts prints. The workload's own source says what each trace must see.
import { expect } from "vitest";
import { succeed } from "../support/programs.ts";
import { guestProgram } from "./boot.ts";

export async function buildFailingCalls(folder, compiler = "gcc") {
  await succeed([
    compiler,
    "-no-pie",
    "-fno-pie",
    "test/workloads/failing-calls.c",
    "-o",
    `${folder}/failing-calls`,
  ]);
  return `${folder}/failing-calls`;
}

export async function syscallHooksFiles(folder, arch = "amd64") {
  return {
    ...(await guestProgram(folder, "syscall-hooks-guest")),
    "/failing-calls": await buildFailingCalls(folder, arch === "arm64" ? "aarch64-linux-gnu-gcc" : "gcc"),
  };
}

export const SYSCALL_HOOKS_STEP =
  "node /opt/tracegadget/build/syscall-hooks-guest.js functions 1 /failing-calls";

export function expectSharedHooks({ code, output }, { hook, copies = 1, arch = "amd64" }) {
  expect(code && output).toBe(0);
  const { hooksOfOne, hooksOfMany, hooksOfAll, left, cores, ownMs, seen } = JSON.parse(output);
  expect(new Set(hooksOfAll)).toEqual(new Set([hook]));
  if (hook !== "function") expect(hooksOfAll).toHaveLength(1);
  expect(hooksOfMany).toEqual(hooksOfOne);
  expect(left).toEqual([]);

  // Both traces pay for the hook, and only the one whose pod makes calls pays for its own program.
  expect(cores[0]).toBeGreaterThan(cores[1]);
  expect(cores[1]).toBeGreaterThan(0);
  expect(ownMs.map((ms) => ms > 0)).toEqual([true, false]);

  const from32Bit = (event) => (arch === "amd64" ? [event] : []);
  const failures = (pod, last) => [`/missing-${pod} ENOENT`, ...from32Bit("/missing-32 ENOENT"), last];
  expect(seen).toEqual([
    failures("b", "/denied EPERM"),
    ...Array.from({ length: copies }, () => failures("a", "/denied EPERM")),
    failures("a", "/trapped ENOSYS"),
    ["SIGTERM ESRCH", ...from32Bit("SIGUSR1 ESRCH"), "SIGSYS null"],
    ["0 EINVAL"],
  ]);
}
