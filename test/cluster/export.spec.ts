// spec.output with no client attached: a real Prometheus, the OpenTelemetry Collector's receiver, and the kubelet's logs.
import { readFileSync, writeFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { parseAllDocuments } from "yaml";
import {
  componentPods,
  container,
  helm,
  kubectl,
  Namespace,
  nodeNames,
  pod,
  RECEIVER_NAMESPACE,
  SYSTEM_NAMESPACE,
  startKubectl,
  trace,
  tryKubectl,
} from "../support/cluster.ts";
import { dataPointsIn, logRecordsIn } from "../support/exporting.ts";
import { eventually, start, temporaryFolder } from "../support/programs.ts";
import { agentOn, system } from "../support/system-pods.ts";

const CHART_FILES = "charts/tracegadget/files";
/** Collects 20 times for each line written to /tmp/go, and prints Python's own count. */
const COLLECTOR = `import gc
gc.disable()
before = gc.get_stats()[2]["collections"]
print("waiting", flush=True)
while input() is not None:
    for _ in range(20): gc.collect()
    print("collected", gc.get_stats()[2]["collections"] - before, flush=True)`;

async function startCollector(shop, nodeName) {
  await shop.startPods(
    pod("api", [container("app", `mkfifo /tmp/go; exec python3 -c '${COLLECTOR}' <>/tmp/go`)], { nodeName }),
  );
  await eventually(async () => expect(await shop.kubectl(["logs", "api"])).toContain("waiting"));
  let total = 0;
  return async () => {
    total += 20;
    await shop.exec("api", "sh", "-c", "echo >/tmp/go");
    await eventually(async () =>
      expect(await shop.kubectl(["logs", "api"])).toContain(`collected ${total}\n`),
    );
  };
}

async function startReceiver() {
  const receiver = {
    ...container("app", ["otlp-receiver", ":4318"], "otlp"),
    readinessProbe: { tcpSocket: { port: 4318 }, periodSeconds: 1 },
  };
  await kubectl(
    ["apply", "-n", RECEIVER_NAMESPACE, "-f", "-"],
    JSON.stringify(pod("receiver", [receiver], { labels: { app: "receiver" } })),
  );
  await kubectl(["wait", "--for=condition=Ready", "--timeout=90s", "pod/receiver", "-n", RECEIVER_NAMESPACE]);
}

const stopReceiver = () =>
  kubectl(["delete", "pod", "receiver", "--ignore-not-found", "-n", RECEIVER_NAMESPACE]);

async function forwardMetrics({ metadata }) {
  const forward = startKubectl([
    "port-forward",
    "-n",
    SYSTEM_NAMESPACE,
    "--address=127.0.0.1",
    metadata.name,
    ":9090",
  ]);
  await forward.until(/127.0.0.1:\d+/);
  return /127.0.0.1:\d+/.exec(forward.stdout)[0];
}

async function startPrometheus(targets) {
  const folder = temporaryFolder();
  const job = {
    job_name: "ours",
    scrape_interval: "2s",
    authorization: { credentials: "open-sesame" },
    static_configs: [{ targets }],
  };
  writeFileSync(`${folder}/config.yaml`, JSON.stringify({ scrape_configs: [job] }));
  const server = start([
    "prometheus",
    `--config.file=${folder}/config.yaml`,
    `--storage.tsdb.path=${folder}`,
    "--web.listen-address=127.0.0.1:0",
  ]);
  await server.until(/Listening on.*127.0.0.1:\d+/);
  const [, address] = /Listening on.*(127.0.0.1:\d+)/.exec(server.stderr);
  return async (query) => {
    const { data } = await (
      await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)
    ).json();
    return data.result.map(({ value }) => Number(value[1]));
  };
}

it("Prometheus counts what the runtime does, and the pod's series go with it", async (context) => {
  const [shop, [node]] = [await Namespace.create(context), await nodeNames()];
  const collect = await startCollector(shop, node);
  const jvm = ["/workloads/jre/bin/java", "-Xmx64m", "-cp", "/workloads", "Churn"];
  await shop.startPods(pod("jvm", [container("app", jvm)], { nodeName: node }));
  await shop.startTrace("gc", { gadget: "trace-gc", output: { prometheus: true } });
  const targets = await Promise.all(
    [await agentOn(node), ...(await componentPods("operator"))].map(forwardMetrics),
  );
  const query = await startPrometheus(targets);
  await collect();

  const own = `namespace="${shop.name}",trace="gc"`;
  const count = `tracegadget_trace_gc_duration_seconds_count{${own},pod="api",container="app",generation="2"}`;
  await eventually(async () => expect(await query(count)).toEqual([20]));
  await eventually(async () =>
    expect(await query(`tracegadget_operator_trace_phase{${own},phase="Running"}`)).toEqual([1]),
  );
  const { panels } = JSON.parse(readFileSync(`${CHART_FILES}/gc-dashboard.json`, "utf8"));
  expect(panels).not.toEqual([]);
  for (const { targets: queries } of panels) {
    const filled = queries[0].expr
      .replaceAll("$namespace", shop.name)
      .replace(/\$(pod|trace)/g, ".*")
      .replaceAll("$__rate_interval", "1m");
    await eventually(async () => expect((await query(filled)).filter(Number.isFinite)).not.toEqual([]));
  }
  expect((await fetch(`http://${targets[0]}/metrics`)).status).toBe(401);
  const exposed = await (
    await fetch(`http://${targets[0]}/metrics`, { headers: { Authorization: "Bearer open-sesame" } })
  ).text();
  const alertedOn = readFileSync(`${CHART_FILES}/alerts.yaml`, "utf8").match(
    /tracegadget_(agent|trace)_\w+/g,
  );
  expect(alertedOn).not.toBeNull();
  for (const name of alertedOn) expect(exposed).toContain(`\n${name}{`);

  await shop.kubectl(["delete", "pod", "api"]);
  await eventually(async () =>
    expect(
      await query(
        `count(count by (pod) ({${own},pod="api"})) or 10 * count(count by (pod) ({${own},pod="jvm"}))`,
      ),
    ).toEqual([10]),
  );
});

it("OTLP and stdout get every collection, also through a restart, while a dead destination holds up nothing", async (context) => {
  const [shop, [node]] = [await Namespace.create(context), await nodeNames()];
  onTestFinished(stopReceiver);
  const [collect] = await Promise.all([startCollector(shop, node), startReceiver()]);
  await shop.startTrace("sent", {
    gadget: "trace-gc",
    output: { stdout: true, otlpLogs: "collector", otlpMetrics: "collector" },
  });
  await shop.startTrace("stuck", { gadget: "trace-gc", output: { otlpLogs: "dead" } });
  const ownLines = (text) =>
    text.split("\n").flatMap((line) => (line.includes(shop.name) ? [JSON.parse(line)] : []));
  const received = async () => ownLines(await kubectl(["logs", "receiver", "-n", RECEIVER_NAMESPACE]));
  const receives = (events, total) =>
    eventually(async () => {
      const requests = (await received()).map((line) => line.export);
      expect(
        dataPointsIn(requests).findLast(({ name }) => name.endsWith("_gc_duration_seconds")),
      ).toMatchObject({
        unit: "s",
        count: `${total}`,
      });
      expect(logRecordsIn(requests, "event")).toHaveLength(events);
      return logRecordsIn(requests, "event");
    });
  await collect();

  const [first] = await receives(20, 20);
  expect((await received())[0].key).toBe("let-me-in");
  expect(first).toMatchObject({
    resource: { "k8s.pod.name": "api", "k8s.node.name": node, "container.image.tags": [expect.any(String)] },
    body: { language: "python", generation: 2 },
  });

  const { events } = await shop.logs("sent");
  expect(Number(first.timeUnixNano.slice(0, -6))).toBe(Date.parse(events[0].time));
  const printed = ownLines(await system("logs", (await agentOn(node)).metadata.name)).filter(
    ({ type }) => type === "event",
  );
  expect(printed).toEqual(events.map((event) => ({ ...event, trace: "sent" })));

  const message = "cannot export to otlpLogs=dead: it cannot be reached (ECONNREFUSED); 0 dropped so far";
  await eventually(async () =>
    expect((await shop.status("stuck")).problems).toEqual([{ node, reason: "ExportFailed", message }]),
  );
  expect((await shop.logs("stuck")).events).toHaveLength(20);
  await eventually(async () =>
    expect(await shop.kubectl(["describe", "tg", "stuck"])).toMatch(
      /Warning +ExportFailed .* tracegadget-operator +node \S+ cannot export/,
    ),
  );

  await stopReceiver();
  await collect();
  const problems = async () => JSON.stringify((await shop.status("sent")).problems);
  await eventually(async () => expect(await problems()).toMatch(/cannot export to otlpLogs=collector/));
  await startReceiver();
  await receives(20, 40);
});

it("refuses a destination that is an address or another namespace's, and metrics that do not exist", async (context) => {
  const shop = await Namespace.create(context);
  const refusalOf = async (spec) =>
    (
      await tryKubectl(
        ["apply", "-n", shop.name, "-f", "-"],
        JSON.stringify(trace("t", { gadget: "trace-gc", ...spec })),
      )
    ).stderr;
  expect(await refusalOf({ output: { otlpLogs: "http://127.0.0.1:4318" } })).toContain(
    "spec.output.otlpLogs",
  );
  expect(await refusalOf({ output: { otlpLogs: "private" } })).toMatch(
    /unknown destination "private" \(known: collector, dead\)/,
  );
  expect(await refusalOf({ gadget: "top-file", output: { prometheus: true } })).toContain(
    "top-file declares no metrics",
  );
});

it("the chart adds a PodMonitor, the rules and the dashboard when asked", async () => {
  const values = ["", "podMonitor.", "alerts.", "dashboard."].map((part) => `metrics.${part}enabled=true`);
  const template = (...chosen) =>
    helm(["template", "charts/tracegadget", "-s", "templates/monitoring.yaml", "--set", chosen.join()]);
  const [dashboard, monitor, rules] = parseAllDocuments(
    (await template(...values, "metrics.alerts.labels.release=kps")).stdout,
  )
    .map((document) => document.toJS())
    .sort((a, b) => a.kind.localeCompare(b.kind));
  expect(monitor.spec.podMetricsEndpoints).toMatchObject([{ port: "metrics", honorLabels: true }]);
  expect([rules.metadata.labels.release, rules.spec]).toEqual([
    "kps",
    parseAllDocuments(readFileSync(`${CHART_FILES}/alerts.yaml`, "utf8"))[0].toJS(),
  ]);
  expect(JSON.parse(dashboard.data["tracegadget-gc.json"]).uid).toBe("tracegadget-gc");
  await expect(template(values[1])).rejects.toThrow("need metrics.enabled=true");
});
