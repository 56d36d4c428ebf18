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
  pod,
  SYSTEM_NAMESPACE,
  startKubectl,
  trace,
  tryKubectl,
} from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";
import { tenantOf } from "../support/registration.ts";
import { settle, system } from "../support/system-pods.ts";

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
