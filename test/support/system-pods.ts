// The installation's own pods, for tests that break them.
import { componentPods, getJson, kubectl, SYSTEM_NAMESPACE } from "./cluster.ts";
import { eventually } from "./programs.ts";

export const system = (verb, ...args) => kubectl([verb, "-n", SYSTEM_NAMESPACE, ...args]);

export const agentOn = async (node) =>
  (await componentPods("agent")).find(({ spec }) => spec.nodeName === node);

export const leader = async () =>
  (await getJson(["lease", "tracegadget-operator", "-n", SYSTEM_NAMESPACE])).spec.holderIdentity;

/** Asks the pods themselves, as a DaemonSet's status may still count those that have just been deleted. */
const untilAgentsReady = () =>
  eventually(async () => {
    const { status } = await getJson(["daemonset", "tracegadget-agent", "-n", SYSTEM_NAMESPACE]);
    const ready = (await componentPods("agent")).filter((it) => it.status.containerStatuses?.[0].ready);
    if (ready.length === 0 || ready.length < status.desiredNumberScheduled)
      throw new Error(`${ready.length} of ${status.desiredNumberScheduled} agents are ready`);
  });

export async function settle() {
  await system("rollout", "status", "--timeout=150s", "deployment/tracegadget-operator");
  await system("rollout", "status", "--timeout=150s", "daemonset/tracegadget-agent");
  await untilAgentsReady();
}

/** Runs some JavaScript beside a node's agent, with `pid` as the agent's process. Gives what it prints. */
export async function besideAgent(node, script) {
  const find = `const read = (path) => { try { return fs.readFileSync(path, "utf8"); } catch { return ""; } };
    const pid = Number(fs.readdirSync("/proc").find((id) => read("/proc/" + id + "/cgroup") === read("/proc/self/cgroup")
      && read("/proc/" + id + "/cmdline") === "node\\0/opt/tracegadget/build/agent.cjs\\0"));`;
  return system("exec", (await agentOn(node)).metadata.name, "--", "node", "-e", `${find} ${script}`);
}

export async function usageOfAgent(node) {
  const script = `const infos = fs.readdirSync("/proc/" + pid + "/fdinfo").map((fd) => read("/proc/" + pid + "/fdinfo/" + fd));
    const ticks = read("/proc/" + pid + "/stat").split(") ")[1].split(" ").slice(11, 13);
    console.log(JSON.stringify({
      pid,
      residentMiB: Math.round(/VmRSS:\\s+(\\d+)/.exec(read("/proc/" + pid + "/status"))[1] / 1024),
      descriptors: infos.length,
      bpfObjects: infos.filter((info) => /^(prog|map|link)_id/m.test(info)).length,
      cpuMs: (Number(ticks[0]) + Number(ticks[1])) * 10,
    }));`;
  return JSON.parse(await besideAgent(node, script));
}
