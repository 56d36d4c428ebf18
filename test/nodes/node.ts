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

export async function startPods(namespace, ...pods) {
  await namespace.apply(...pods);
  const names = pods.map(({ metadata }) => metadata.name);
  await patiently(async () => {
    const { items } = await namespace.get("pods");
    const states = items
      .filter(({ metadata }) => names.includes(metadata.name))
      .flatMap(({ status }) => status.containerStatuses ?? [])
      .map(({ state }) => (state.running ? "running" : state));
    expect(states).toEqual(pods.flatMap(({ spec }) => spec.containers.map(() => "running")));
  });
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
