// For tests that change the installation which the other cluster tests share.
import { expect } from "vitest";
import { getJson, helm, reconfigure } from "./cluster.ts";
import { eventually } from "./programs.ts";
import { system } from "./system-pods.ts";

/** The agents of an installation in any namespace, with those that are being deleted. */
export const agentPods = async () =>
  (await getJson(["pods", "-A", "-l", "app.kubernetes.io/component=agent"])).items;

export const expectNoAgents = () => eventually(async () => expect(await agentPods()).toEqual([]));

export const upgradeIn = (namespace, ...flags) =>
  helm(["upgrade", "tracegadget", "charts/tracegadget", "-n", namespace, ...flags]);

/** Sets chart values, and replaces all agents at once, which is quicker than one node after the other. */
export async function reconfigureAgents(values) {
  await reconfigure("--set", values, "--wait");
  await system("rollout", "status", "deployment/tracegadget-operator");
  const flags = ["--ignore-not-found", "--cascade=foreground", "--wait=false"];
  await system("delete", "daemonset", "tracegadget-agent", ...flags);
}
