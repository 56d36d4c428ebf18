import { globSync, readFileSync } from "node:fs";
import { defineConfig } from "vitest/config";

/** These restart or remove what the other cluster tests share, so they run afterwards, one at a time. */
const DISRUPTIVE = [
  "test/cluster/{container-files,operator,packages,faults,quotas,endurance,installation}.spec.ts",
];

const GADGET_PATH = ["test", "examples"]
  .map((root) => `${import.meta.dirname}/build/${root}/gadgets`)
  .join(":");

const BESIDE_SOURCES =
  "{base,crds,stream,probes,oci,catalogue,kube,agent,operator,plugin,scripts,bench}/**/*.spec.ts";

/** These read programs that `make fixtures` builds, which `make check` does without. */
const READING_FIXTURES = globSync(BESIDE_SOURCES, { cwd: import.meta.dirname }).filter((path) =>
  /\b(workload|unwinderProgram)\(/.test(readFileSync(`${import.meta.dirname}/${path}`, "utf8")),
);

/** This runs first, as the other tests on the systemd node prove nothing if the node is not what it claims. */
const NODE_CLAIMS = "test/nodes/claims.spec.ts";
const ON_SYSTEMD_NODE = { globalSetup: "test/nodes/setup.ts", maxWorkers: 1, testTimeout: 1_800_000 };

const PROJECTS = [
  {
    name: "unit",
    include: [BESIDE_SOURCES, "test/vm/expected.spec.ts", "test/stacks/judge.spec.ts"],
    exclude: READING_FIXTURES,
  },
  // These share the workers with the unit tests. Every later project waits for the one before it.
  { name: "binaries", include: READING_FIXTURES, sequence: { groupOrder: 0 } },
  {
    name: "kernel",
    include: ["gadgets/**/*.spec.ts", "test/kernel/*.spec.ts"],
    globalSetup: "test/kernel/setup.ts",
    setupFiles: ["test/kernel/share-hooks.ts"],
    // These tests often wait for the kernel to attach or detach, so two workers would leave the CPUs idle.
    maxWorkers: 3,
  },
  { name: "runtimes", include: ["test/runtimes/*.spec.ts"], globalSetup: "test/kernel/setup.ts" },
  { name: "differential", include: ["test/differential/*.spec.ts"], globalSetup: "test/kernel/setup.ts" },
  { name: "registry", include: ["test/registry/*.spec.ts"], globalSetup: "test/registry/setup.ts" },
  { name: "consumers", include: ["test/consumers/*.spec.ts"] },
  { name: "dist", include: ["test/dist/*.spec.ts"], testTimeout: 1_200_000 },
  { name: "vm", include: ["test/vm/cgroup-*.spec.ts"], hookTimeout: 1_600_000 },
  { name: "vm-gadget", include: ["test/vm/one-gadget.spec.ts"], testTimeout: 1_600_000 },
  {
    name: "all-kernels",
    include: [
      "test/vm/{all-kernels,bpftrace-tools,core-types,old-kernel,pressure,probe-placement,tcp-paths}.spec.ts",
    ],
    testTimeout: 3_600_000,
    maxConcurrency: 2,
  },
  {
    name: "cluster",
    include: ["test/cluster/*.spec.ts"],
    exclude: DISRUPTIVE,
    globalSetup: "test/cluster/setup.ts",
    maxWorkers: 3,
  },
  { name: "cluster-faults", include: DISRUPTIVE, globalSetup: "test/cluster/setup.ts", maxWorkers: 1 },
  {
    name: "outages",
    include: ["test/outages/*.spec.ts"],
    globalSetup: "test/cluster/setup.ts",
    maxWorkers: 1,
  },
  { name: "platforms", include: ["test/platforms/*.spec.ts"], maxWorkers: 1, testTimeout: 600_000 },
  ...["local", "cluster", "vm"].map((place) => ({
    name: `stacks-${place}`,
    include: [`test/stacks/${place}.spec.ts`],
    globalSetup: "test/kernel/setup.ts",
    testTimeout: 1_600_000,
  })),
  { name: "why", include: ["test/why/*.spec.ts"], globalSetup: "test/why/setup.ts", maxWorkers: 1 },
  { name: "node-claims", include: [NODE_CLAIMS], ...ON_SYSTEMD_NODE },
  { name: "nodes", include: ["test/nodes/*.spec.ts"], exclude: [NODE_CLAIMS], ...ON_SYSTEMD_NODE },
];

export default defineConfig({
  test: {
    reporters: ["default", ...(process.env.FAILURE_RECAP ? ["./test/support/failure-recap.ts"] : [])],
    maxWorkers: 2,
    testTimeout: 240_000,
    hookTimeout: 240_000,
    env: { TRACEGADGET_GADGET_PATH: GADGET_PATH, LOG_LEVEL: "silent" },
    projects: PROJECTS.map((test, groupOrder) => ({
      extends: true,
      test: { sequence: { groupOrder }, ...test },
    })),
  },
});
