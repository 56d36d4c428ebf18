// Against servers on loopback that say what they were sent.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { connect } from "node:net";
import { expect, it, onTestFinished, vi } from "vitest";
import { succeed, temporaryFolder } from "../test/support/programs.ts";
import { KubeClient } from "./client.ts";
import { proxyFor } from "./proxy-settings.ts";
import { userConnection } from "./user-connection.ts";

async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return server.address().port;
}

async function echoingCluster() {
  const folder = temporaryFolder();
  const names = "-subj /CN=me -addext subjectAltName=DNS:cluster.test,IP:127.0.0.1";
  await succeed(
    `openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert ${names}`.split(
      " ",
    ),
    { cwd: folder },
  );
  const [cert, key] = ["cert", "key"].map((name) => readFileSync(`${folder}/${name}`, "utf8"));
  const port = await listen(
    createTlsServer(
      { cert, key, requestCert: true, rejectUnauthorized: false },
      ({ headersDistinct, socket }, response) =>
        response.end(JSON.stringify({ ...headersDistinct, client: socket.getPeerCertificate().subject?.CN })),
    ),
  );
  const clientOf = (user, server = `https://127.0.0.1:${port}`) =>
    new KubeClient(userConnection({ cluster: { server, "certificate-authority": `${folder}/cert` }, user }));
  return { port, cert, key, clientOf };
}

/** `status` is JavaScript, in which `info` is what the plugin was told. */
const plugin = (status, more) => ({
  exec: {
    apiVersion: "client.authentication.k8s.io/v1",
    command: process.execPath,
    args: [
      "-p",
      `const info = JSON.parse(process.env.KUBERNETES_EXEC_INFO); JSON.stringify({ status: ${status} })`,
    ],
    ...more,
  },
});

it("tells a credential plugin of the cluster, and runs it again only once its token has expired", async () => {
  const { clientOf, port } = await echoingCluster();
  const tokensFrom = async (expiry) => {
    const status = `{ token: [info.spec.cluster.server, process.env.WHO, process.pid].join(), expirationTimestamp: "${expiry}" }`;
    const client = clientOf(
      plugin(status, { provideClusterInfo: true, env: [{ name: "WHO", value: "me" }] }),
    );
    return [...new Set([...(await client.get("/")).authorization, ...(await client.get("/")).authorization])];
  };
  expect(await tokensFrom("2999-01-01T00:00:00Z")).toEqual([
    expect.stringContaining(`Bearer https://127.0.0.1:${port},me,`),
  ]);
  expect(await tokensFrom("2001-01-01T00:00:00Z")).toHaveLength(2);
});

it("takes a plugin's certificate, impersonates, and passes on the hint for a missing plugin", async () => {
  const { clientOf, cert, key } = await echoingCluster();
  const user = {
    ...plugin(JSON.stringify({ clientCertificateData: cert, clientKeyData: key })),
    as: "other",
    "as-groups": ["a", "b"],
  };
  expect(await clientOf(user).get("/")).toMatchObject({
    client: "me",
    "impersonate-user": ["other"],
    "impersonate-group": ["a", "b"],
  });
  const missing = clientOf(plugin("{}", { command: "no-such-login", installHint: "Ask the platform team." }));
  await expect(missing.get("/")).rejects.toThrow("no-such-login is not installed. Ask the platform team.");
});

it("goes through HTTPS_PROXY", async () => {
  const { clientOf, port } = await echoingCluster();
  const asked = [];
  const proxy = createServer().on("connect", ({ url }, socket) => {
    asked.push(url);
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    socket
      .on("error", () => undefined)
      .pipe(connect(port, "127.0.0.1").on("error", () => undefined))
      .pipe(socket);
  });
  vi.stubEnv("HTTPS_PROXY", `127.0.0.1:${await listen(proxy)}`).stubEnv("NO_PROXY", "other.test");
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await clientOf({ token: "t" }, "https://cluster.test").get("/")).toMatchObject({
    authorization: ["Bearer t"],
  });
  expect(asked).toEqual(["cluster.test:443"]);
});

it.each([
  ["https://api.corp.test", "corp.test", false],
  ["https://corp.test", ".corp.test", true],
  ["https://notcorp.test", "corp.test", true],
  ["https://api.corp.test:6443", "x, *.corp.test:6443", false],
  ["https://api.corp.test", "api.corp.test:6443", true],
  ["https://192.0.2.7", "192.0.2.0/24", false],
  ["https://[2001:db8::1]", "2001:db8::/32", false],
  ["https://192.0.2.7", "2.7,192.0.2.0/99", true],
  ["https://127.0.0.1:6443", "", false],
  ["https://anything.test", "*", false],
])("%s with no_proxy=%s uses the proxy: %s", (server, no_proxy, isProxied) => {
  expect(proxyFor(server, { https_proxy: "proxy:3128", no_proxy })).toBe(
    isProxied ? "http://proxy:3128" : undefined,
  );
});
