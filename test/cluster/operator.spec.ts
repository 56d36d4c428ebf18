import { expect, it } from "vitest";
import { componentPods, getJson, Namespace, SYSTEM_NAMESPACE } from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";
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

it("writes structured logs with no errors", async () => {
  const lines = (await system("logs", "-l", "app.kubernetes.io/name=tracegadget", "--tail=-1"))
    .trim()
    .split("\n");
  const entries = lines.map((line) => JSON.parse(line));
  expect(entries).toContainEqual(expect.objectContaining({ level: "info", msg: "operator started" }));
  expect(entries.filter(({ level }) => level === "error" || level === "fatal")).toEqual([]);
});
