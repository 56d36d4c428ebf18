// Against servers on loopback that say what they were sent. test/cluster/logins.spec.ts compares with kubectl.
import { writeFileSync } from "node:fs";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { certificates, echoServer, plugin, proxyServer, socksServer } from "../test/support/logins.ts";
import { temporaryFolder } from "../test/support/programs.ts";
import { KubeClient } from "./client.ts";
import { inClusterClient } from "./in-cluster.ts";
import { proxyFor } from "./proxy-settings.ts";
import { userConnection } from "./user-connection.ts";
import { openWebSocket } from "./web-socket.ts";

const { pem, base64 } = await certificates();

const clientOf = (server, user, cluster) =>
  new KubeClient(
    userConnection({ cluster: { server, "certificate-authority-data": base64.issuer, ...cluster }, user }),
  );

async function upgrade(client) {
  (await openWebSocket(client, "/", { protocol: "any" })).terminate();
}

describe.each([
  ["directly", async () => undefined],
  ["through an HTTP proxy", async () => (await proxyServer()).url],
  ["through a SOCKS proxy", async () => (await socksServer()).url],
])("%s", (_route, startProxy) => {
  it("trusts any certificate of the bundle, and nothing beside it", async () => {
    const [{ url }, proxy] = [await echoServer(), await startProxy()];
    const outcomes = async (bundle, more) => {
      const client = clientOf(
        url,
        {},
        { "certificate-authority-data": btoa(bundle), "proxy-url": proxy, ...more },
      );
      const results = await Promise.allSettled([client.get("/"), upgrade(client)]);
      return results.map(({ reason }) => reason?.message ?? "trusted");
    };
    for (const bundle of [pem.issuer, pem.root, pem.server, pem.sibling + pem.issuer])
      expect(await outcomes(bundle)).toEqual(["trusted", "trusted"]);
    for (const bundle of [pem.sibling, pem.unrelated, pem.namesake, pem.me])
      expect(await outcomes(bundle)).toEqual(Array(2).fill(expect.stringMatching(/certificate/)));
    expect(await outcomes(pem.issuer, { "tls-server-name": "other.test" })).toEqual(
      Array(2).fill(expect.stringMatching(/altnames/)),
    );
  });
});

it("trusts an intermediate in a pod, and follows the kubelet's new bundle and token", async () => {
  const [{ url }, folder] = [await echoServer(), temporaryFolder()];
  const account = { server: url, tokenFile: `${folder}/token`, authorityFile: `${folder}/ca.crt` };
  const client = inClusterClient(account);
  const ask = (bundle, token) => {
    writeFileSync(account.authorityFile, bundle);
    writeFileSync(account.tokenFile, token);
    return client.get("/");
  };
  expect(await ask(pem.issuer, "one")).toMatchObject({ authorization: ["Bearer one"] });
  await expect(ask(pem.sibling, "one")).rejects.toThrow(/certificate/);
  expect(await ask(pem.issuer, "two")).toMatchObject({ authorization: ["Bearer two"] });
});

const tokensSeenBy = ({ seen }) => seen.map(({ authorization }) => authorization[0]);

it("runs a credential plugin again only once its token has expired", async () => {
  const tokensFrom = async (expiry) => {
    const server = await echoServer();
    const client = clientOf(server.url, plugin(`"token": "$$", "expirationTimestamp": "${expiry}"`));
    await client.get("/").then(() => client.get("/"));
    return new Set(tokensSeenBy(server)).size;
  };
  expect([await tokensFrom("2999-01-01T00:00:00Z"), await tokensFrom("2001-01-01T00:00:00Z")]).toEqual([
    1, 2,
  ]);
});

it("runs a credential plugin once more after a 401, for all the requests that were refused", async () => {
  const revoked = new Set();
  const server = await echoServer({ accepts: ({ authorization }) => !revoked.has(authorization[0]) });
  const client = clientOf(server.url, plugin('"token": "$$"'));
  const revokeLast = () => revoked.add(tokensSeenBy(server).at(-1));
  await client.get("/").then(revokeLast);
  await Promise.all([client.get("/"), client.send("POST", "/", {}), client.get("/")]).then(revokeLast);
  await upgrade(client);
  expect(new Set(tokensSeenBy(server)).size).toBe(3);
});

it.each([
  ["a plugin with new tokens", plugin('"token": "$$"'), 2],
  ["a plugin with the same token", plugin('"token": "same"'), 1],
  ["a fixed token", { token: "same" }, 1],
])("gives up when the server refuses %s", async (_what, user, tries) => {
  const server = await echoServer({ accepts: () => false });
  await expect(clientOf(server.url, user).get("/")).rejects.toThrow("did not accept the credentials");
  expect(server.seen).toHaveLength(tries);
});

it("presents a plugin's new certificate after a 401", async () => {
  const path = `${temporaryFolder()}/status`;
  const offer = (name) =>
    writeFileSync(
      path,
      JSON.stringify({ status: { clientCertificateData: pem[name], clientKeyData: pem.key } }),
    );
  const server = await echoServer({ accepts: ({ client }) => server.seen.length === 1 || client !== "me" });
  const client = clientOf(server.url, { exec: { command: "cat", args: [path] } });
  offer("me");
  await client.get("/").then(() => offer("cousin"));
  await client.get("/");
  expect(server.seen.map((it) => it.client)).toEqual(["me", "me", "cousin"]);
});

it("reads a token's file for each request, and keeps the last token while the file is empty", async () => {
  const [server, tokenFile] = [await echoServer(), `${temporaryFolder()}/token`];
  const client = clientOf(server.url, { tokenFile });
  for (const token of ["one\n", "", "two"]) {
    writeFileSync(tokenFile, token);
    await client.get("/");
  }
  expect(tokensSeenBy(server)).toEqual(["Bearer one", "Bearer one", "Bearer two"]);
});

it.each([
  [{ exec: { command: "no-such-login", installHint: "Ask us." } }, "no-such-login is not installed. Ask us."],
  [{ exec: { command: "false" } }, "false failed with exit code 1"],
  [{ exec: { command: "sh", args: ["-c", "exec yes 2>/dev/null"] } }, "sh printed more than 1 MiB"],
  [{ exec: { command: "echo", args: ["{secret"] } }, /echo printed no ExecCredential with a token or a key$/],
  [{ exec: { command: "true", interactiveMode: "Always" } }, "needs a terminal"],
  [plugin('"clientKeyData": "k"'), "a certificate or a key, but not both"],
  [{ token: "two\nlines" }, /credentials: Invalid character in header/],
  [{ tokenFile: "/absent" }, "cannot read /absent"],
  [{ "client-certificate-data": base64.me }, "has no client-key"],
  [
    { "client-certificate-data": base64.me, "client-key-data": "AAAA" },
    "cannot load the kubeconfig's credentials",
  ],
  [{ "as-groups": ["a"] }, "add --as"],
  [{ "auth-provider": { name: "other" } }, "the auth-provider other is unknown"],
])("explains why a user cannot log in (%#)", async (user, message) => {
  await expect(clientOf((await echoServer()).url, user).get("/")).rejects.toThrow(message);
});

it("still takes the token of a provider that kubectl has retired", async () => {
  const user = { "auth-provider": { name: "gcp", config: { "access-token": "t" } } };
  expect(await clientOf((await echoServer()).url, user).get("/")).toMatchObject({
    authorization: ["Bearer t"],
  });
});

it("goes through HTTPS_PROXY, and names a proxy that refuses", async () => {
  const proxy = await proxyServer({ target: await echoServer(), login: "me:p@ss" });
  const ask = (setting) => {
    vi.stubEnv("HTTPS_PROXY", setting).stubEnv("NO_PROXY", "other.test");
    return clientOf("https://cluster.test", { token: "t" }).get("/");
  };
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await ask(`me:p%40ss@127.0.0.1:${proxy.port}`)).toMatchObject({ authorization: ["Bearer t"] });
  expect(proxy.asked).toEqual(["cluster.test:443"]);
  await expect(ask(proxy.url)).rejects.toThrow(`the proxy 127.0.0.1:${proxy.port} answered 407`);
});

it("explains a server that speaks no TLS, and a proxy of an unknown kind", async () => {
  const server = `https://127.0.0.1:${(await echoServer({ isPlain: true })).port}`;
  await expect(clientOf(server, {}).get("/")).rejects.toThrow("it does not speak TLS");
  await expect(clientOf(server, {}, { "proxy-url": "socks9://127.0.0.1" }).get("/")).rejects.toThrow(
    "the proxy must be",
  );
});

it("uses TLS for a server without a scheme, if the server speaks it", async () => {
  const { port } = await echoServer();
  expect(await clientOf(`127.0.0.1:${port}`, { token: "t" }).get("/")).toMatchObject({
    authorization: ["Bearer t"],
  });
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
