import { readFileSync } from "node:fs";
import { text } from "node:stream/consumers";
import { expect, it } from "vitest";
import { WebSocket } from "ws";
import { logPath } from "../../crds/names.ts";
import { STREAM_PROTOCOL } from "../../stream/frames.ts";
import {
  componentPods,
  getJson,
  idle,
  kubectl,
  Namespace,
  nodeNames,
  pod,
  SYSTEM_NAMESPACE,
  startKubectl,
  trace,
  tryKubectl,
} from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";
import { tenantOf } from "../support/registration.ts";
import { leader, settle, system } from "../support/system-pods.ts";

const daemonSet = () => getJson(["daemonset", "tracegadget-agent", "-n", SYSTEM_NAMESPACE]);

it("repairs an edited DaemonSet", async (context) => {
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
  await settle();
});

it("makes its Lease and Secrets again when they are deleted", async (context) => {
  const [shop, former] = [await Namespace.create(context), await leader()];
  await system("delete", "lease/tracegadget-operator", "secret/tracegadget-port-forward");
  await eventually(async () => expect(await leader()).toBe(former));
  await eventually(async () =>
    expect(
      (await getJson(["secret", "tracegadget-port-forward", "-n", SYSTEM_NAMESPACE])).data.token,
    ).toBeTruthy(),
  );
  await shop.startTrace("exec", { gadget: "trace-exec" });
});

it("shows Windows, Fargate and virtual nodes as skipped, and misses them only for their pods", async (context) => {
  const [shop, real] = [await Namespace.create(context), await nodeNames()];
  // These Nodes are fakes, with the labels and taints of the real kinds and no kubelet.
  const fakes = {
    windows: { "kubernetes.io/os": "windows" },
    fargate: { "kubernetes.io/os": "linux", "eks.amazonaws.com/compute-type": "fargate" },
    virtual: { "kubernetes.io/os": "linux", type: "virtual-kubelet" },
  };
  const items = Object.entries(fakes).map(([name, labels]) => ({
    apiVersion: "v1",
    kind: "Node",
    metadata: { name, labels },
    spec: { taints: [{ key: "fake", effect: "NoSchedule" }] },
  }));
  context.onTestFinished(async () => {
    await tryKubectl(["delete", "pod", "serverless", "-n", shop.name, "--force"]);
    await kubectl(["delete", "--ignore-not-found", ...Object.keys(fakes).map((name) => `node/${name}`)]);
  });
  await shop.apply(...items, pod("serverless", [idle()], { nodeName: "fargate" }));
  await shop.startPods(pod("web", [idle()]));
  await shop.startTrace("ordinary", { gadget: "trace-exec", pods: ["web"] });
  await shop.startTrace("all", { gadget: "trace-exec" });

  expect(await shop.status("ordinary")).toMatchObject({
    phase: "Running",
    nodes: { desired: real.length, ready: real.length, skipped: 3 },
  });
  expect(await shop.status("all")).toMatchObject({
    phase: "Degraded",
    problems: [{ node: "fargate", message: expect.stringContaining("compute-type=fargate") }],
  });
  expect((await daemonSet()).status.desiredNumberScheduled).toBe(real.length);
  const doctor = await shop.plugin("doctor", "--start-agents");
  expect([doctor.code, doctor.stdout.match(/^node \w+ +agent +skipped .*/gm)]).toEqual([
    0,
    [/compute-type=fargate/, /type=virtual-kubelet/, /os=windows/].map((it) => expect.stringMatching(it)),
  ]);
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
      https.get({ host: "${host}", port: ${host === agent.status.podIP ? 8443 : 10250}, path: "${path}", headers, rejectUnauthorized: false, cert: file("tls.crt"), key: file("tls.key") })
        .on("upgrade", () => done("accepted")).on("response", (response) => done(response.statusCode)).on("error", (error) => done(error.code));`;
    return system("exec", agent.metadata.name, "--", "node", "-e", script);
  };
  const log = `/apis/stream.tracegadget.dev/v1alpha1/namespaces/${shop.name}/tracegadgets/exec/log`;
  expect(await upgrade(operator.status.podIP, log, false)).toBe("403\n");
  expect(await upgrade(operator.status.podIP, log, true)).toBe("403\n");
  expect(await upgrade(agent.status.podIP, "/reports", false)).toMatch(/CERTIFICATE_REQUIRED|ECONNRESET/);
  expect(await upgrade(agent.status.podIP, "/reports", true)).toMatch(/403|ECONNRESET|SSL/);
});

const restarts = async () =>
  (await componentPods("operator")).map(({ status }) => status.containerStatuses[0].restartCount);

it("outlasts a pod that floods every port, and answers the API server meanwhile", async (context) => {
  const shop = await Namespace.create(context);
  const [operators, before] = [await componentPods("operator"), await restarts()];
  const { image } = operators[0].spec.containers[0];
  await shop.startPods(
    pod("flood", [{ name: "app", image, command: ["node", "-e", "setTimeout(() => {}, 6e5)"] }]),
  );
  const script = readFileSync("test/cluster/flood.cjs", "utf8");
  const addresses = operators.map(({ status }) => status.podIP);
  const flood = startKubectl([
    "exec",
    "-i",
    "-n",
    shop.name,
    "flood",
    "--",
    "node",
    "-e",
    script,
    ...addresses,
  ]);
  await flood.until(/flooding/);

  const wrong = JSON.stringify(trace("typo", { gadget: "trace-exce" }));
  await eventually(async () =>
    expect(await system("logs", "-l", "app.kubernetes.io/component=operator")).toContain(
      "too many admission reviews",
    ),
  );
  // The webhook fails open, so a refusal shows that the operator answered in time.
  const refused = await tryKubectl(["create", "--dry-run=server", "-n", shop.name, "-f", "-"], wrong);
  expect([refused.stderr, flood.code]).toEqual([expect.stringContaining("did you mean"), undefined]);
  flood.child.stdin.end();
  expect((await flood.exited).stdout).toContain("every connection was dropped");
  expect(await restarts()).toEqual(before);
});

it("bounds one user's streams, and goes on serving others", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startTrace("exec", { gadget: "trace-exec" });
  const { token } = await tenantOf(shop);
  const [{ cluster }] = JSON.parse(
    await kubectl(["config", "view", "--flatten", "--minify", "-o", "json"]),
  ).clusters;
  const url = cluster.server.replace("http", "ws") + logPath({ namespace: shop.name, name: "exec" });
  const options = {
    ca: atob(cluster["certificate-authority-data"]),
    headers: { Authorization: `Bearer ${token}` },
  };
  const sockets = [];
  const closeAll = () => {
    for (const socket of sockets.splice(0)) socket.terminate();
  };
  context.onTestFinished(closeAll);
  const open = () =>
    new Promise((resolve, reject) => {
      const socket = new WebSocket(url, STREAM_PROTOCOL, options).on("error", reject);
      sockets.push(socket);
      socket.on("open", () => socket.send('{"follow":true}', () => resolve("open")));
      socket.on("unexpected-response", (_, response) => resolve(text(response)));
    });

  // Each of the two replicas counts for itself.
  const outcomes = [];
  while (outcomes.length < 70) outcomes.push(await open());
  expect(outcomes.slice(0, 32)).toEqual(Array(32).fill("open"));
  expect(outcomes.filter((it) => it === "open").length).toBeLessThanOrEqual(64);
  expect(outcomes.find((it) => it !== "open")).toMatch(
    /has 32 streams open already.*gateway\.streamsPerUser/,
  );
  await shop.logs("exec");
  closeAll();
  await eventually(async () => expect(await open()).toBe("open"));
});

it("judges traces and pods that are as large as Kubernetes lets them be", async (context) => {
  const shop = await Namespace.create(context);
  const create = (json, ...flags) => tryKubectl(["create", "-n", shop.name, "-f", "-", ...flags], json);
  const nested = JSON.stringify(trace("nested", { gadget: "trace-exec", params: { deep: "HERE" } })).replace(
    '"HERE"',
    "[".repeat(9000) + "]".repeat(9000),
  );
  const path = `/apis/tracegadget.dev/v1alpha1/namespaces/${shop.name}/tracegadgets`;
  expect((await create(nested, "--raw", path)).stderr).toContain("must be text, a number or a boolean");

  // A tenant can get past the webhook by chance or by force, as it fails open.
  const exempt = (matchExpressions) => {
    const patch = [{ op: "replace", path: "/webhooks/0/namespaceSelector", value: { matchExpressions } }];
    return kubectl([
      "patch",
      "validatingwebhookconfiguration",
      "tracegadget",
      "--type=json",
      "-p",
      JSON.stringify(patch),
    ]);
  };
  context.onTestFinished(() => exempt([]));
  await exempt([{ key: "kubernetes.io/metadata.name", operator: "NotIn", values: [shop.name] }]);
  await eventually(async () => expect((await create(nested, "--raw", path)).stderr).toBe(""));
  await eventually(async () =>
    expect(await shop.kubectl(["get", "tg", "nested"])).toMatch(/nested +trace-exec +Failed/),
  );
  await kubectl(["delete", "--raw", `${path}/nested`]);

  const labels = Object.fromEntries(Array.from({ length: 5000 }, (_, index) => [`label-${index}`, "yes"]));
  await shop.startPods(pod("web", [idle()], { labels }));
  const pods = ["web", ...Array.from({ length: 200 }, (_, index) => `${"x".repeat(200)}-${index}`)];
  const large = (name, spec) =>
    trace(name, { gadget: "trace-exec", pods, selector: { matchLabels: { "label-7": "yes" } }, ...spec });
  await shop.apply(...Array.from({ length: 10 }, (_, index) => large(`early-${index}`, { suspend: true })));
  const newestMs = Date.now();
  // Age is told in whole seconds.
  await eventually(() => expect(Date.now() - newestMs).toBeGreaterThan(1000));
  await shop.apply(large("late"));
  await eventually(async () =>
    expect(await shop.status("late")).toMatchObject({
      phase: "Failed",
      problems: [{ reason: "QuotaExceeded" }],
    }),
  );
  await shop.kubectl(["delete", "tg", "early-0"]);
  await eventually(async () =>
    expect(await shop.status("late")).toMatchObject({ phase: "Running", containers: { traced: 1 } }),
  );
  expect((await shop.get("tg", "late")).spec.pods).toEqual(pods);
});

it("writes structured logs with no errors", async () => {
  const lines = (await system("logs", "-l", "app.kubernetes.io/name=tracegadget", "--tail=-1"))
    .trim()
    .split("\n");
  const entries = lines.map((line) => JSON.parse(line));
  expect(entries).toContainEqual(expect.objectContaining({ level: "info", msg: "operator started" }));
  expect(entries.filter(({ level }) => level === "error" || level === "fatal")).toEqual([]);
});
