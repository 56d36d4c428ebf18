import { defineConfig } from "vitest/config";

/** These restart or remove what the other cluster tests share, so they run afterwards, one at a time. */
const DISRUPTIVE = ["test/cluster/{container-files,operator,installation}.spec.ts"];

const PROJECTS = [
  {
    name: "unit",
    include: ["{base,crds,stream,probes,catalogue,kube,agent,operator,plugin}/**/*.spec.ts"],
    testTimeout: 30_000,
  },
  {
    name: "kernel",
    include: ["gadgets/**/*.spec.ts", "test/kernel/*.spec.ts"],
    globalSetup: "test/kernel/setup.ts",
  },
  { name: "vm", include: ["test/vm/*.spec.ts"], hookTimeout: 1_000_000 },
  {
    name: "cluster",
    include: ["test/cluster/*.spec.ts"],
    exclude: DISRUPTIVE,
    globalSetup: "test/cluster/setup.ts",
    maxWorkers: 3,
  },
  { name: "cluster-faults", include: DISRUPTIVE, maxWorkers: 1 },
];

export default defineConfig({
  test: {
    maxWorkers: 2,
    testTimeout: 240_000,
    hookTimeout: 240_000,
    env: { TRACEGADGET_GADGET_PATH: `${import.meta.dirname}/build/test/gadgets`, LOG_LEVEL: "silent" },
    projects: PROJECTS.map((test, groupOrder) => ({
      extends: true,
      test: { ...test, sequence: { groupOrder } },
    })),
  },
});
