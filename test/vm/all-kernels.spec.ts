// `make test-kernels` runs every gadget on every machine in expected.ts.
import { it } from "vitest";
import { boot, KERNELS } from "./boot.ts";
import { CASES } from "./cases.ts";
import { expectCaseHolds, runCases } from "./catalogue.ts";
import { MACHINES } from "./expected.ts";
import { expectEveryReturn, RETURNS_STEP, returnsFiles } from "./returns.ts";
import { expectRuntimesHold, RUNTIME_STEPS, runtimeFiles } from "./runtimes.ts";
import { expectSharedHooks, SYSCALL_HOOKS_STEP, syscallHooksFiles } from "./syscall-hooks.ts";
import { expectThreadsHold, THREADS_STEP, threadsFiles } from "./threads.ts";

const GADGETS = Object.keys(CASES);

it.concurrent.for(Object.keys(MACHINES))(
  "every gadget does as docs/kernels.md says on %s",
  async (machine, { expect }) => {
    const results = await runCases(machine, GADGETS);
    const failures = [];
    for (const gadget of GADGETS) {
      try {
        expectCaseHolds(machine, gadget, results[gadget]);
      } catch (error) {
        failures.push(`${gadget}: ${error.message}\n${results[gadget].output.slice(0, 1500)}`);
      }
    }
    expect(failures.join("\n\n")).toBe("");
  },
);

it.each(Object.keys(KERNELS))("sees each way in which a function returns on %s", async (kernel) => {
  const files = (folder) => returnsFiles(folder, KERNELS[kernel].arch);
  expectEveryReturn((await boot({ kernel, cgroups: 2, files, steps: { returns: RETURNS_STEP } })).returns);
});

it.each(Object.keys(KERNELS))("shares the hooks on system calls on %s", async (kernel) => {
  const steps = { hooks: SYSCALL_HOOKS_STEP };
  const files = (folder) => syscallHooksFiles(folder, KERNELS[kernel].arch);
  const { hooks } = await boot({ kernel, cgroups: 2, files, steps });
  expectSharedHooks(hooks, {
    hook: kernel === "6.1 arm64" ? "sys_exit" : "function",
    arch: KERNELS[kernel].arch,
  });
});

it.each(Object.keys(KERNELS))("follows processes without their main thread on %s", async (kernel) => {
  const files = (folder) => threadsFiles(folder, KERNELS[kernel].arch);
  expectThreadsHold((await boot({ kernel, cgroups: 2, files, steps: { threads: THREADS_STEP } })).threads);
});

it.concurrent.for(Object.keys(KERNELS))(
  "trace-gc agrees with each runtime, by each method, on %s",
  async (kernel) => {
    const files = (folder) => runtimeFiles(folder, KERNELS[kernel].arch);
    expectRuntimesHold(await boot({ kernel, cgroups: 2, files, steps: RUNTIME_STEPS }));
  },
);
