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

/** `connections` counts sockets, and the memory that the agent shares with its file helpers. */
export async function usageOfAgent(node) {
  const script = `const fds = fs.readdirSync("/proc/" + pid + "/fd"), infos = fds.map((fd) => read("/proc/" + pid + "/fdinfo/" + fd));
    const target = (fd) => { try { return fs.readlinkSync("/proc/" + pid + "/fd/" + fd); } catch { return undefined; } };
    const targets = fds.map(target).filter(Boolean), connections = targets.filter((it) => /^(socket|.memfd):/.test(it));
    const ticks = read("/proc/" + pid + "/stat").split(") ")[1].split(" ").slice(11, 13);
    console.log(JSON.stringify({
      pid,
      residentMiB: Math.round(/VmRSS:\\s+(\\d+)/.exec(read("/proc/" + pid + "/status"))[1] / 1024),
      connections: connections.length,
      otherDescriptors: targets.length - connections.length,
      bpfObjects: infos.filter((info) => /^(prog|map|link)_id/m.test(info)).length,
      cpuMs: (Number(ticks[0]) + Number(ticks[1])) * 10,
    }));`;
  return JSON.parse(await besideAgent(node, script));
}

/** Runs in the agent, on an array of all its live objects. */
function countByClass() {
  const counts = Object.create(null);
  for (const object of this) {
    const name = Object.getOwnPropertyDescriptor(Object.getPrototypeOf(object) ?? {}, "constructor")?.value
      ?.name;
    // The bundler puts an underscore before the name of a class that refers to itself.
    const key = String(name).replace(/^_/, "");
    counts[key] = (counts[key] ?? 0) + 1;
  }
  return JSON.stringify(counts);
}

/**
 * What an agent holds after a full collection: the size of its objects and buffers, and the objects by class.
 * SIGUSR1 opens Node's inspector on the pod's loopback. It stays open, because closing it from one of its own
 * sessions can crash Node.
 */
export async function heapOfAgent(node) {
  const script = `process.kill(pid, "SIGUSR1");
    const find = () => fetch("http://127.0.0.1:9229/json").then((it) => it.json(), () => timers.promises.setTimeout(20).then(find));
    find().then(async ([{ webSocketDebuggerUrl }]) => {
      const socket = new WebSocket(webSocketDebuggerUrl);
      await events.once(socket, "open");
      const call = async (method, params) => {
        socket.send(JSON.stringify({ id: 1, method, params }));
        const { result, error } = JSON.parse((await events.once(socket, "message"))[0].data);
        if (error || result.exceptionDetails) throw new Error(JSON.stringify(error ?? result));
        return result;
      };
      const evaluate = async (expression) => (await call("Runtime.evaluate", { expression })).result;
      await call("HeapProfiler.collectGarbage");
      const { heapUsed, external } = JSON.parse((await evaluate("JSON.stringify(process.memoryUsage())")).value);
      const { objects } = await call("Runtime.queryObjects", { prototypeObjectId: (await evaluate("Object.prototype")).objectId });
      const { result } = await call("Runtime.callFunctionOn", { objectId: objects.objectId, functionDeclaration: ${JSON.stringify(String(countByClass))} });
      console.log(JSON.stringify({ liveMiB: (heapUsed + external) / 2 ** 20, instances: JSON.parse(result.value) }));
      socket.close();
    });`;
  return JSON.parse(await besideAgent(node, script));
}
