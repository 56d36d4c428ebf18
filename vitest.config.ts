import { defineConfig } from "vitest/config";

const project = (name: string, include: string[], timeoutMs: number, globalSetup: string[] = []) => ({
  test: { name, include, globalSetup, testTimeout: timeoutMs, hookTimeout: timeoutMs },
});

export default defineConfig({
  test: {
    // The kernel and cluster tests count events and objects, so they get the machine to themselves.
    fileParallelism: false,
    env: { TRACEGADGET_GADGET_PATH: `${import.meta.dirname}/build/test/gadgets`, LOG_LEVEL: "silent" },
    projects: [
      project("unit", ["{base,crds,stream,catalogue,kube,agent,operator,plugin}/**/*.spec.ts"], 30_000),
      project("kernel", ["gadgets/**/*.spec.ts", "test/kernel/*.spec.ts"], 90_000, ["test/kernel/setup.ts"]),
      project("cluster", ["test/cluster/*.spec.ts"], 180_000, ["test/cluster/setup.ts"]),
    ].map((settings) => ({ extends: true, ...settings })),
  },
});
