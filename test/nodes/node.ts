// Helpers for the tests of the systemd node. Emulation makes it tens of times slower than a real node, so
// these wait longer, and ask less often, than those of the other cluster tests.
import { expect, vi } from "vitest";
import { container, pod } from "../support/cluster.ts";
import { succeed } from "../support/programs.ts";

export const NODE = "n2";
export const RUNTIMES = ["runc", "crun"];

/** Retries until the check stops throwing. The limit only bounds a failure. */
export const patiently = (check) => vi.waitFor(check, { timeout: 600_000, interval: 2000 });

export const onNode = async (command) => (await succeed(["test/nodes/on-node", command])).stdout.trim();

/** Each runtime, with the node's users and with a user namespace. */
export const KINDS = RUNTIMES.flatMap((runtimeClassName) => [
  { name: runtimeClassName, spec: { runtimeClassName } },
  { name: `${runtimeClassName}-userns`, spec: { runtimeClassName, hostUsers: false } },
]);

export const AS_USER = { securityContext: { runAsUser: 1000, runAsGroup: 2000 } };

export const nodePod = (name, containers, spec) => pod(name, containers, { nodeName: NODE, ...spec });

export const sleeper = (name = "app") => container(name, ["/bin/sleep", "3600"]);

/** Starts one pod at a time. Several at once can slow each past runc's own time limit for its mounts. */
export async function startPods(namespace, ...pods) {
  for (const wanted of pods) {
    await namespace.apply(wanted);
    const states = await patiently(async () => {
      const { status } = await namespace.get("pod", wanted.metadata.name);
      const own = status.containerStatuses.map(({ state }) => state);
      expect(own.filter(({ waiting }) => waiting)).toEqual([]);
      return own;
    });
    expect(states).toEqual(wanted.spec.containers.map(() => ({ running: expect.anything() })));
  }
}

/** Resolves once the trace runs on every node, and has attached to this many containers. */
export const untilTraced = (namespace, name, traced) =>
  patiently(async () => {
    const status = await namespace.status(name);
    expect(status).toMatchObject({ phase: "Running", containers: { selected: traced, traced } });
    expect(status.nodes.ready).toBe(status.nodes.desired);
  });

export const printed = (namespace, podName, word) =>
  patiently(async () => {
    const output = await namespace.kubectl(["logs", podName]);
    expect(output).toContain(word);
    return output;
  });

export const eventsOf = ({ events }, podName) => events.filter(({ k8s }) => k8s.podName === podName);
