// The engine in this process, on cgroups that stand for containers, for tests of their files.

import { copyFileSync, readdirSync, symlinkSync } from "node:fs";
import { onTestFinished } from "vitest";
import { NodeServices } from "../../agent/engines/common/node-services.ts";
import { Tracer } from "../../agent/engines/tracer.ts";
import { cgroupIdOf } from "../../agent/linux/cgroups/hierarchy.ts";
import { processesIn } from "../../agent/linux/cgroups/subtree.ts";
import { hostScope } from "../../agent/local/local-scope.ts";
import { LogReader } from "../../agent/trace/log-reader.ts";
import { TraceLog } from "../../agent/trace/trace-log.ts";
import { planTrace } from "../../catalogue/trace-plan.ts";
import { RecordReader } from "../../stream/record-reader.ts";
import { inCgroup, makeCgroup } from "./local-tracing.ts";
import { workload } from "./paths.ts";
import { childrenNamed, start, temporaryFolder } from "./programs.ts";

/** A folder with a ticker of its own, which `link` leads to. No one read brings in both of its probe's sites. */
export function tickerFolder() {
  const folder = temporaryFolder();
  copyFileSync(workload("ticker-spread"), `${folder}/ticker`);
  symlinkSync("ticker", `${folder}/link`);
  return folder;
}

/** `inside` makes a command that sees the folder through the file system. Its end aborts every request. */
export async function mountStalling(folder) {
  const server = start(["unshare", "--mount", "--propagation=private", workload("stalling-fs"), folder]);
  await server.until(/mounted/);
  return Object.assign(server, {
    inside: (argv) => ["nsenter", "-m", "-t", String(server.child.pid), ...argv],
  });
}

/** The file helpers that this process has started, and that have not ended. */
export const helpers = () => childrenNamed("file-helper", process.pid);

export const descriptors = () => readdirSync("/proc/self/fd").length;

/** A fake of the pods' scope, over real cgroups and processes. */
export class FakeNode {
  #workloads = new Map();
  #scopes = [];
  #services = new NodeServices(hostScope());
  /** How often each pod's processes have been listed, as a scan of its files begins by doing. */
  scans = {};

  /** Starts a container whose only process has this command. */
  run(podName, argv, namespace = "shop") {
    const cgroupPath = makeCgroup();
    const id = cgroupIdOf(cgroupPath);
    const origin = { k8s: { node: "n1", namespace, podName, containerName: "app" } };
    this.#workloads.set(id, {
      id,
      origin,
      alive: true,
      cgroupPath,
      processes: () => {
        this.scans[podName] = (this.scans[podName] ?? 0) + 1;
        return processesIn(cgroupPath);
      },
    });
    for (const scope of this.#scopes) scope.changed.emit();
    return start(inCgroup(cgroupPath, argv));
  }

  /** Selects the pods with these names, or else all. The node's traces share its services, as an agent's do. */
  async trace(spec, pods) {
    const selects = (it) => it !== undefined && (pods?.includes(it.origin.k8s.podName) ?? true);
    const scope = {
      // Only its hierarchy and its signal are kept, so nothing but these containers is selected.
      ...hostScope(),
      verdicts: () => new Map(this.#workloads.values().map((it) => [it.id, selects(it)])),
      workloads: () => [...this.#workloads.values()].filter(selects),
      workloadOf: (id) => (selects(this.#workloads.get(id)) ? this.#workloads.get(id) : "unselected"),
    };
    this.#scopes.push(scope);
    const [log, reader, records] = [new TraceLog("n1"), new RecordReader(), []];
    const sink = { send: (frame) => records.push(...reader.read(frame)), isFull: () => false };
    const logReader = new LogReader(log, { follow: true, cursors: {} }, sink);
    const tracer = await Tracer.start(await planTrace(spec, "cluster"), scope, log, { node: this.#services });
    tracer.failed.listen((error) => records.push({ type: "failure", error }));
    onTestFinished(async () => {
      await tracer.stop();
      logReader.close();
    });
    const dataOf = (wanted, pod) =>
      records.filter(({ type, k8s }) => type === wanted && k8s?.podName === pod).map(({ data }) => data);
    return {
      tracer,
      records,
      dataOf,
      select(others) {
        pods = others;
        scope.changed.emit();
      },
      /** By pod. */
      problems: () =>
        Object.fromEntries(
          tracer.coverage().problems.map(({ pod, reason, message }) => [pod, `${reason}: ${message}`]),
        ),
    };
  }
}
