import { expect, it } from "vitest";
import { container, Namespace, nodeNames, pod } from "../support/cluster.ts";
import { collectionsIn, pythonStats, statsOfEvents } from "../support/gc-truth.ts";
import { loggedSafepoints } from "../support/jvm-log.ts";
import { eventually } from "../support/programs.ts";

const SELECTED = { labels: { app: "api" } };
const SELECTOR = { selector: { matchLabels: SELECTED.labels } };

/** Runs its load once something is written to /tmp/go. */
const gated = (command) => `mkfifo /tmp/go; ${command} gated <>/tmp/go; echo finished; exec sleep 600`;
const java = (jre = "jre") =>
  `/workloads/${jre}/bin/java -Xmx96m -XX:+UseG1GC -Xlog:gc,safepoint -cp /workloads GcLoad`;
const python = (program = "python3") => `${program} /workloads/gc_load.py`;

const printed = (shop, name, word) =>
  eventually(async () => {
    const output = await shop.kubectl(["logs", name]);
    expect(output).toContain(word);
    return output;
  });

async function startGated(shop, pods) {
  await shop.startPods(...pods);
  for (const { metadata } of pods) await printed(shop, metadata.name, "waiting");
}

async function release(shop, name) {
  await shop.exec(name, "sh", "-c", "echo >/tmp/go");
  return printed(shop, name, "finished");
}

const eventsOf = (logs, podName) => logs.events.filter(({ k8s }) => k8s.podName === podName);

it("reports each collection exactly once, and none from an unselected pod of the same image", async (context) => {
  const shop = await Namespace.create(context);
  const [first, second] = await nodeNames();
  const placements = {
    a: [first, SELECTED],
    b: [first, SELECTED],
    c: [second, SELECTED],
    unselected: [first, {}],
  };
  const pods = Object.entries(placements).flatMap(([name, [nodeName, labels]]) => [
    pod(`java-${name}`, [container("app", gated(java()))], { nodeName, ...labels }),
    pod(`python-${name}`, [container("app", gated(python()))], {
      nodeName,
      ...labels,
      securityContext: { runAsUser: 1000 },
    }),
  ]);
  await startGated(shop, pods);
  await shop.startTrace("gc", { gadget: "trace-gc", ...SELECTOR });
  const live = shop.startPlugin("logs", "gc", "-f", "-o", "json");

  const output = {};
  for (const name of Object.keys(placements)) {
    for (const podName of [`java-${name}`, `python-${name}`]) output[podName] = await release(shop, podName);
    // The probes were placed through the first pods' files, and must outlive those pods.
    if (name === "a") await shop.kubectl(["delete", "pod", "java-a", "python-a"]);
  }

  const logs = await shop.logs("gc");
  for (const name of ["a", "b", "c"]) {
    const logged = loggedSafepoints(output[`java-${name}`].split("waiting")[1]).flatMap(
      ({ pauses }) => pauses,
    );
    expect(logged.length).toBeGreaterThan(5);
    expect(collectionsIn(eventsOf(logs, `java-${name}`))).toBe(logged.length);
    expect(statsOfEvents(eventsOf(logs, `python-${name}`))).toEqual(pythonStats(output[`python-${name}`]));
  }
  expect(logs.stdout).not.toContain("unselected");
  const times = logs.events.map(({ time }) => time);
  expect(times).toEqual(times.toSorted());
  await eventually(() => expect(live.events.map(({ time }) => time).sort()).toEqual(times));

  const { metadata, status } = await shop.get("pod", "python-c");
  expect(eventsOf(logs, "python-c")[0]).toMatchObject({
    gadget: "trace-gc",
    k8s: {
      node: second,
      namespace: shop.name,
      podName: "python-c",
      podUid: metadata.uid,
      containerName: "app",
    },
    runtime: {
      containerId: status.containerStatuses[0].containerID.split("//")[1],
      image: "localhost/tracegadget-workloads:1",
    },
    proc: { comm: "python3", uid: 1000 },
  });
  await eventually(async () =>
    expect(await shop.status("gc")).toMatchObject({ events: times.length, lost: 0, phase: "Running" }),
  );
});

it("names the method for each runtime, or why it cannot be traced, in status and in the stream", async (context) => {
  const shop = await Namespace.create(context);
  const commands = {
    "java-symbol": java("jre-symbols"),
    "java-located": java("jre-bare"),
    "python-usdt": python(),
    "python-symbol": python("python-symbols"),
    "python-located": python("python-shared"),
    "python-opaque": python("python-opaque"),
  };
  await startGated(
    shop,
    Object.entries(commands).map(([name, command]) => pod(name, [container("app", gated(command))])),
  );
  await shop.startTrace("gc", { gadget: "trace-gc" });

  const status = await shop.status("gc");
  expect(status).toMatchObject({ phase: "Degraded", containers: { selected: 6, traced: 5, failed: 1 } });
  expect(status.attachments).toHaveLength(5);
  for (const { pod: name, method } of status.attachments) expect(name.split("-")[1]).toBe(method);
  expect(status.problems).toMatchObject([
    { pod: "python-opaque", container: "app", reason: "Unsupported", node: expect.any(String) },
  ]);

  for (const name of ["python-usdt", "python-symbol", "python-located"]) {
    const stats = pythonStats(await release(shop, name));
    expect(statsOfEvents(eventsOf(await shop.logs("gc"), name))).toEqual(stats);
  }
  // Even a reader that skips the past learns what is not being traced.
  const { stderr } = await shop.plugin("logs", "gc", "--since", "1ms");
  expect(stderr).toMatch(/python-opaque \[app\]: cannot trace Python/);
});

it("waits for runtimes that start later, behind a shell", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startTrace("gc", { gadget: "trace-gc" });
  const script =
    "mkfifo /tmp/go; read _ </tmp/go; python3 /workloads/churn.py & exec java -Xmx64m -cp /workloads Churn";
  await shop.startPods(pod("wrapped", [container("app", script)]));
  await eventually(async () =>
    expect(await shop.status("gc")).toMatchObject({
      phase: "Running",
      problems: [{ pod: "wrapped", reason: "Waiting" }],
    }),
  );
  await shop.exec("wrapped", "sh", "-c", "echo >/tmp/go");
  await eventually(async () => {
    expect(await shop.status("gc")).toMatchObject({ problems: [], containers: { traced: 1, waiting: 0 } });
    expect(new Set((await shop.logs("gc")).events.map(({ data }) => data.language))).toEqual(
      new Set(["jvm", "python"]),
    );
  });
});

it("puts the pauses of a pod with a CPU limit down to throttling, and none of its twin's", async (context) => {
  const shop = await Namespace.create(context);
  const [nodeName] = await nodeNames();
  const stops = "java -Xms128m -Xmx128m -XX:+UseSerialGC -Xshare:off -Xint -cp /workloads Stops";
  const app = container("app", `mkfifo /tmp/in; exec ${stops} <>/tmp/in`);
  const resources = { requests: { cpu: "10m" }, limits: { cpu: "200m", memory: "256Mi" } };
  await shop.startPods(
    pod("limited", [{ ...app, resources }], { nodeName }),
    pod("twin", [app], { nodeName }),
  );
  for (const name of ["limited", "twin"]) await printed(shop, name, "ready");
  await shop.startTrace("gc", { gadget: "trace-gc" });
  for (const name of ["limited", "twin"])
    await shop.exec(name, "sh", "-c", "echo fill gc gc gc gc gc gc >/tmp/in");

  const [limited, twin] = await eventually(async () => {
    const logs = await shop.logs("gc");
    const pauses = ["limited", "twin"].map((name) => eventsOf(logs, name).map(({ data }) => data));
    for (const own of pauses) expect(own.filter(({ cause }) => cause === "System.gc()")).toHaveLength(6);
    return pauses;
  });
  for (const data of twin) expect(data).toMatchObject({ throttledNs: 0, cpuLimitMillicores: null });
  for (const data of limited) {
    expect(data).toMatchObject({
      cpuLimitMillicores: 200,
      memoryLimitBytes: 256 * 2 ** 20,
      heapMaxBytes: 128 * 2 ** 20,
    });
    expect(data.throttledNs).toBeLessThanOrEqual(data.durationNs + data.timeToSafepointNs);
  }
  const sumOf = (field) => limited.reduce((sum, data) => sum + data[field], 0);
  // The pod may run for a fifth of the time. On a busy node it spends some of the rest behind other pods instead.
  expect(sumOf("throttledNs")).toBeGreaterThan(0);
  expect((sumOf("throttledNs") + sumOf("runQueueNs")) / sumOf("durationNs")).toBeGreaterThan(0.5);
});
