import { expect, it } from "vitest";
import {
  componentPods,
  container,
  getJson,
  kubectl,
  Namespace,
  nodeNames,
  pod,
  SYSTEM_NAMESPACE,
} from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";

const system = (verb, ...args) => kubectl([verb, "-n", SYSTEM_NAMESPACE, ...args]);
const daemonSet = () => getJson(["daemonset", "tracegadget-agent", "-n", SYSTEM_NAMESPACE]);
const leader = async () =>
  (await getJson(["lease", "tracegadget-operator", "-n", SYSTEM_NAMESPACE])).spec.holderIdentity;
const settle = async () => {
  await system("rollout", "status", "deployment/tracegadget-operator");
  await system("rollout", "status", "daemonset/tracegadget-agent");
};

it("repairs an edited DaemonSet and replaces a deleted one", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startTrace("exec", { gadget: "trace-exec" });
  const original = await daemonSet();
  await system(
    "patch",
    "daemonset",
    "tracegadget-agent",
    "-p",
    '{"spec":{"template":{"spec":{"nodeSelector":{"no":"where"}}}}}',
  );
  await eventually(async () => expect((await daemonSet()).spec).toEqual(original.spec));

  await system("delete", "daemonset", "tracegadget-agent", "--cascade=foreground");
  await eventually(async () => expect((await daemonSet()).metadata.uid).not.toBe(original.metadata.uid));
  await settle();
  await shop.startPods(pod("web", [container("app", ["sleep", "600"], "busybox")]));
  await eventually(async () =>
    expect(await shop.status("exec")).toMatchObject({ phase: "Running", containers: { traced: 1 } }),
  );
});

it("hands over the lead, and resumes a stream with no gap or repeat, when both replicas are replaced", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startTrace("exec", { gadget: "trace-exec", filter: 'proc.comm == "true"' });
  const script = "n=0; while :; do n=$((n + 1)); /bin/true $n; sleep 0.05; done";
  const nodes = await nodeNames();
  await shop.startPods(
    ...nodes.map((nodeName, index) =>
      pod(`count-${index}`, [container("app", script, "busybox")], { nodeName }),
    ),
  );
  const live = shop.startPlugin("logs", "exec", "-f", "-o", "json");
  await live.until(/"type":"event"/);

  const formerLeader = await leader();
  await system("delete", "pods", "-l", "app.kubernetes.io/component=operator");
  await live.until(/Reconnected/);
  await settle();
  await eventually(async () => expect(["", undefined, formerLeader]).not.toContain(await leader()));
  const before = live.events.length;
  await eventually(async () => expect((await shop.status("exec")).events).toBeGreaterThan(before));

  const byPod = Object.values(Object.groupBy((await live.stop()).events, ({ k8s }) => k8s.podName));
  expect(byPod).toHaveLength(nodes.length);
  for (const events of byPod)
    expect(events.map(({ data }) => Number(data.args[1]))).toEqual(events.map((_, index) => index + 1));
});

it("lets a user stream only where their role allows", async (context) => {
  const [own, foreign] = [await Namespace.create(context), await Namespace.create(context)];
  await own.kubectl(["create", "rolebinding", "tenant", "--clusterrole=tracegadget-user", "--user=tenant"]);
  await foreign.startTrace("secret", { gadget: "trace-exec" });
  const allowed = await own.plugin("run", "trace-exec", "--duration", "1s", "--as", "tenant");
  expect([allowed.code, allowed.stderr]).toEqual([0, expect.stringContaining("attached")]);
  for (const refused of [
    await foreign.plugin("logs", "secret", "--as", "tenant"),
    await own.plugin("run", "trace-exec", "-A", "--as", "tenant"),
  ]) {
    expect([refused.code, refused.stdout, refused.stderr]).toEqual([
      1,
      "",
      expect.stringContaining("forbidden"),
    ]);
  }
});

it("refuses callers without the right certificate, whatever their headers say", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startTrace("exec", { gadget: "trace-exec" });
  const [agent] = await componentPods("agent");
  const [operator] = await componentPods("operator");
  const upgrade = (host, path, withAgentCertificate) => {
    const script = `const file = (name) => ${withAgentCertificate} ? fs.readFileSync("/etc/tracegadget/tls/" + name) : undefined;
      const headers = { Connection: "Upgrade", Upgrade: "websocket", "X-Remote-User": "admin", "X-Remote-Group": "system:masters",
        "Sec-WebSocket-Version": 13, "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==" };
      const done = (outcome) => { console.log(String(outcome)); process.exit(); };
      https.get({ host: "${host}", port: 8443, path: "${path}", headers, rejectUnauthorized: false, cert: file("tls.crt"), key: file("tls.key") })
        .on("upgrade", () => done("accepted")).on("response", (response) => done(response.statusCode)).on("error", (error) => done(error.code));`;
    return system("exec", agent.metadata.name, "--", "node", "-e", script);
  };
  const log = `/apis/stream.tracegadget.dev/v1alpha1/namespaces/${shop.name}/tracegadgets/exec/log`;
  expect(await upgrade(operator.status.podIP, log, false)).toBe("403\n");
  expect(await upgrade(operator.status.podIP, log, true)).toBe("403\n");
  expect(await upgrade(agent.status.podIP, "/reports", false)).toMatch(/CERTIFICATE_REQUIRED|ECONNRESET/);
  expect(await upgrade(agent.status.podIP, "/reports", true)).toMatch(/403|ECONNRESET|SSL/);
});

it("writes structured logs with no errors", async () => {
  const lines = (await system("logs", "-l", "app.kubernetes.io/name=tracegadget", "--tail=-1"))
    .trim()
    .split("\n");
  const entries = lines.map((line) => JSON.parse(line));
  expect(entries).toContainEqual(expect.objectContaining({ level: "info", msg: "leading" }));
  expect(entries.filter(({ level }) => level === "error" || level === "fatal")).toEqual([]);
});
