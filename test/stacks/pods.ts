// Profiles the programs of test/workloads/stacks in pods, as a user other than root.
import { globSync, readFileSync } from "node:fs";
import { expect } from "vitest";
import { parse } from "yaml";
import { container, nodeNames, pod, startKubectl } from "../support/cluster.ts";
import { ROOT, workload } from "../support/paths.ts";
import {
  expectNoTwinOrTrouble,
  expectRightStacks,
  favour,
  untilStarted,
  warmUp,
  workAsTwin,
  workUntilCertain,
} from "./orders.ts";
import { FIVE } from "./shops.ts";

const SELECTED = { app: "shop" };
const { appVersion } = parse(readFileSync(`${ROOT}/charts/tracegadget/Chart.yaml`, "utf8"));

/** The product's image is the only one with Node that the nodes have already. A ConfigMap brings the script. */
export const NODE_IN_POD = {
  ...FIVE.node,
  image: `localhost/tracegadget:${appVersion}`,
  command: ["/usr/bin/node", "/app/shop.cjs"],
};

/** The processes of a container, by their ids on this machine, whose kernel the test cluster shares. */
export function processesOf({ containerID }) {
  const [members] = globSync(`/sys/fs/cgroup/{pids/,}**/*${containerID.split("//")[1]}*/cgroup.procs`);
  return readFileSync(members, "utf8").trim().split("\n").map(Number);
}

function podOf(name, shops, spec) {
  const containers = Object.entries(shops).map(([containerName, { command, image }]) => ({
    ...container(
      containerName,
      command.map((word) => word.replace(workload(""), "/workloads/")),
    ),
    ...(image && { image }),
    stdin: true,
    volumeMounts: [{ name: "app", mountPath: "/app" }],
  }));
  return pod(name, containers, {
    securityContext: { runAsUser: 1000, runAsGroup: 1000, runAsNonRoot: true },
    volumes: [{ name: "app", configMap: { name: "app" } }],
    ...spec,
  });
}

/** Starts a pod with a container for each program, and a twin of it that is not selected, on the first node. */
export async function startShops(namespace, podName, shops) {
  const [nodeName] = await nodeNames();
  const data = { "shop.cjs": readFileSync(workload("shop.cjs"), "utf8") };
  await namespace.apply({ apiVersion: "v1", kind: "ConfigMap", metadata: { name: "app" }, data });
  await namespace.startPods(
    podOf(podName, shops, { nodeName, labels: SELECTED }),
    podOf(`${podName}-twin`, shops, { nodeName }),
  );
  const { containerStatuses } = (await namespace.get("pod", podName)).status;
  const attach = (target, name) => startKubectl(["attach", "-iq", "-n", namespace.name, target, "-c", name]);
  const workers = containerStatuses.map((status) => ({
    name: status.name,
    shop: shops[status.name],
    pid: processesOf(status)[0],
    program: attach(podName, status.name),
    twin: attach(`${podName}-twin`, status.name),
  }));
  await Promise.all(workers.flatMap(({ program, twin }) => [program, twin].map(untilStarted)));
  for (const { pid } of workers) {
    expect(readFileSync(`/proc/${pid}/mounts`, "utf8")).toMatch(/^\S+ \/ overlay /m);
    expect(readFileSync(`/proc/${pid}/status`, "utf8")).toMatch(/^Uid:\t1000\t/m);
  }
  return workers;
}

/** Creates a TraceGadget that is named after its gadget, and follows its stream. */
export async function startProfile(namespace, gadget) {
  const params = { top: 0, interval: "500ms" };
  await namespace.startTrace(gadget, { gadget, params, selector: { matchLabels: SELECTED } });
  return namespace.startPlugin("logs", gadget, "-f", "-o", "json");
}

export async function expectReportedRightly(title, workers, trace) {
  // Samples arrive in order, so all the others are in once the trace shows some later work.
  await warmUp({ ...workers[0], name: "afterwards" }, trace);
  for (const { name, shop, program } of workers)
    expectRightStacks({ shop, name, output: program.stdout, title: title(name) }, trace.summaries);
  expectNoTwinOrTrouble(trace);
}

/** Judges the samples that follow each program's first right stack. */
export async function expectRightInPods(title, workers, trace) {
  await Promise.all(workers.flatMap((worker) => [warmUp(worker, trace), workAsTwin(worker.twin)]));
  for (const worker of workers) {
    favour(worker.pid);
    await workUntilCertain(worker);
  }
  await expectReportedRightly(title, workers, trace);
}
