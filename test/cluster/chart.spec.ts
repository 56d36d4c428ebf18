// What the chart's values render. test/platforms runs the result.
import { expect, it } from "vitest";
import { manifests, objects, podTemplates } from "../support/chart.ts";
import { kubectl } from "../support/cluster.ts";

const [DIGEST, OTHER_DIGEST] = ["a", "b"].map((digit) => `sha256:${digit.repeat(64)}`);
const each = (templates, read) => [templates.operator, templates.watchdog, templates.agent].map(read);
const portsOf = ({ spec }) => spec.containers[0].ports.map(({ containerPort }) => containerPort);

it("pins every image by its digest", async () => {
  const values = { "image.digest": DIGEST, "bpftrace.enabled": true, "bpftrace.imageDigest": OTHER_DIGEST };
  expect(each(await podTemplates(values), ({ spec }) => spec.containers[0].image)).toEqual(
    [DIGEST, DIGEST, OTHER_DIGEST].map((digest) => `localhost/tracegadget@${digest}`),
  );
});

it("labels every pod, and keeps the labels by which they are found", async () => {
  const templates = await podTemplates({
    podLabels: { mesh: "off", "app.kubernetes.io/component": "other" },
    "agent.podLabels": { mesh: "never" },
  });
  expect(
    each(templates, ({ metadata: { labels } }) => [labels.mesh, labels["app.kubernetes.io/component"]]),
  ).toEqual([
    ["off", "operator"],
    ["off", "watchdog"],
    ["never", "agent"],
  ]);
});

it("gives pods a priority that evicts nobody, unless the values say otherwise", async () => {
  const classes = async (values) =>
    (await objects(values)).filter(({ kind }) => kind === "PriorityClass").map((it) => it.preemptionPolicy);
  expect(await classes({})).toEqual(["Never"]);
  expect(await classes({ "priorityClass.preempt": true })).toEqual(["PreemptLowerPriority"]);
  expect(await classes({ "priorityClass.create": false })).toEqual([]);
  const templates = await podTemplates({ "agent.priorityClassName": "ours" });
  expect(each(templates, ({ spec }) => spec.priorityClassName)).toEqual([
    "tracegadget",
    "tracegadget",
    "ours",
  ]);
});

it.each([
  [{}, [10250, 8080, 9090]],
  [{ "operator.port": 443 }, [443, 8080, 9090]],
  [{ "operator.hostNetwork": true }, [9743, 9744, 9745]],
  [{ "operator.hostNetwork": true, "operator.port": 10260 }, [10260, 10261, 10262]],
])("chooses the operator's ports for %j", async (values, ports) => {
  const { operator, agent } = await podTemplates({ ...values, "metrics.enabled": true });
  expect([portsOf(operator), portsOf(agent)]).toEqual([ports, [8443, 8080, 9090]]);
});

it.each([
  [{ "operator.port": 8080 }, /would share a port/],
  [{ "operator.hostNetwork": true, "operator.port": 443 }, /above 1023/],
  [{ "operator.hostNetwork": true, "operator.port": 10249 }, /the kubelet's 10250/],
  [{ "image.digest": DIGEST, "bpftrace.enabled": true }, /set bpftrace.imageDigest/],
  [{ "image.tag": `1@${DIGEST}`, "bpftrace.enabled": true }, /set bpftrace.imageDigest/],
  [{ "image.digest": "abcd" }, /digest/],
])("refuses %j", async (values, message) => {
  await expect(manifests(values)).rejects.toThrow(message);
});

it("grants OpenShift's constraints only where its API exists", async () => {
  const granted = async (...args) =>
    (await objects(...args))
      .flatMap(({ metadata, rules = [] }) => rules.map((rule) => ({ role: metadata.name, ...rule })))
      .filter(({ verbs }) => verbs.includes("use"))
      .map(({ role, resourceNames }) => [role, ...resourceNames]);
  const openShift = "--api-versions=security.openshift.io/v1";
  expect(await granted({})).toEqual([]);
  expect(await granted({ "operator.hostNetwork": true }, openShift)).toEqual([
    ["tracegadget-agent-scc", "privileged"],
    ["tracegadget-operator-scc", "hostnetwork-v2"],
  ]);
});

it("names kube-system nowhere once aggregation is off", async () => {
  const all = await objects({ "gateway.aggregation": false, "networkPolicy.enabled": true });
  expect(JSON.stringify(all)).not.toContain("kube-system");
});

it("lets out what the values name, in policies that the API server accepts", async () => {
  const values = {
    "networkPolicy.enabled": true,
    "packages.allow": [{ repository: "registry.example.com:5000/gadgets/*", unsigned: true }],
    "exports.otlp": [
      { name: "six", endpoint: "http://[fd00::1]:4318/base" },
      { name: "bare", endpoint: "http://collector.example.com" },
    ],
  };
  const items = (await objects(values)).filter(({ kind }) => kind === "NetworkPolicy");
  expect(items.map(({ spec }) => spec.egress.at(-1).ports.map(({ port }) => port))).toEqual([
    [53, 53, 5353, 5353, 5000, 443],
    [53, 53, 5353, 5353, 4318, 80],
    [443, 6443, 8443],
  ]);
  await kubectl(
    ["create", "--dry-run=server", "-f", "-"],
    JSON.stringify({ apiVersion: "v1", kind: "List", items }),
  );
});
