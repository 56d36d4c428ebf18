// The real kubectl and our client read the same kubeconfig, and a server on loopback must see the same from both.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { parse, stringify } from "yaml";
import { KubeClient } from "../../kube/client.ts";
import { chooseContext } from "../../kube/kubeconfig.ts";
import { userConnection } from "../../kube/user-connection.ts";
import { CLUSTER_ENV } from "../support/cluster.ts";
import {
  certificates,
  echoServer,
  idToken,
  kubeconfigOf,
  oidcProvider,
  plugin,
  proxyServer,
  socksServer,
} from "../support/logins.ts";
import { run, temporaryFolder } from "../support/programs.ts";

const { pem, base64 } = await certificates();
const TOKEN = { token: "t" };
const bearer = (token) => ({ authorization: [`Bearer ${token}`] });
const CERTIFICATE = { "client-certificate-data": base64.me, "client-key-data": base64.key };

function kubectlWith({ kubeconfig, ...flags }) {
  const words = Object.entries(flags).flatMap(([name, values]) =>
    [values].flat().map((value) => `--${name.replace(/[A-Z]/g, "-$&").toLowerCase()}=${value}`),
  );
  const env = { PATH: CLUSTER_ENV.PATH, HOME: temporaryFolder(), KUBECONFIG: kubeconfig };
  return run(["kubectl", "version", ...words], { env });
}

function ask({ kubeconfig, ...flags }) {
  return new KubeClient(userConnection(chooseContext(flags, kubeconfig))).get("/version");
}

/** Writes a kubeconfig, with files beside it that it may name by relative paths. */
function write(server, { cluster, user = TOKEN, format = stringify }) {
  const folder = temporaryFolder();
  mkdirSync(`${folder}/files`);
  const login = `#!/bin/sh\n${plugin('"token": "$1 $WHO"').exec.args[1]}\n`;
  for (const [name, text] of Object.entries({ ...pem, token: "from-file\n", login }))
    writeFileSync(`${folder}/files/${name}`, text, { mode: 0o700 });
  const config = kubeconfigOf(
    { server: server.url, "certificate-authority": "files/issuer", ...cluster },
    user,
  );
  writeFileSync(`${folder}/config`, format(config));
  return `${folder}/config`;
}

const appending = (text) => ({ format: (config) => stringify(config) + text });
const changing = (change) => ({ format: (config) => stringify({ ...config, ...change(config) }) });
const utf16 = (config) => Buffer.from(`\ufeff${stringify(config).replaceAll("\n", "\r\n")}`, "utf16le");

const CASES = {
  "JSON with tabs": [{ format: (config) => JSON.stringify(config, null, "\t") }, bearer("t")],
  "a byte order mark": [{ format: (config) => `\ufeff${stringify(config)}` }, bearer("t")],
  "UTF-16": [{ format: utf16 }, bearer("t")],
  "big-endian UTF-16": [{ format: (config) => utf16(config).swap16() }, bearer("t")],
  "a repeated key": [appending("users: [{name: u, user: {token: last}}]\n"), bearer("last")],
  "a second document": [appending("---\nusers: ["), bearer("t")],
  "over 1 MiB": [appending(`extensions: [{name: e, extension: {a: ${"a".repeat(2e6)}}}]`), bearer("t")],
  "null entries": [
    changing(({ clusters }) => ({
      clusters: [{ name: "old", cluster: null }, null, ...clusters],
      extensions: null,
    })),
    bearer("t"),
  ],
  "null and empty fields": [
    {
      cluster: { "proxy-url": "", "tls-server-name": null },
      user: { ...TOKEN, as: "", exec: null, tokenFile: "" },
    },
    bearer("t"),
  ],
  "--token for a user that is missing": [{ ...changing(() => ({ users: null })), flags: TOKEN }, bearer("t")],
  "empty flags": [{ flags: { context: "", user: "", cluster: "", token: "", server: "" } }, bearer("t")],
  "relative paths": [
    { user: { "client-certificate": "files/me", "client-key": "./files/key", tokenFile: "files/token" } },
    { client: "me", ...bearer("from-file") },
  ],
  "a token and its file": [{ user: { ...TOKEN, tokenFile: "files/token" } }, bearer("from-file")],
  "a password": [{ user: { username: "ü", password: "p:w" } }, { authorization: ["Basic w7w6cDp3"] }],
  "a plugin at a relative path": [
    { user: plugin("", { command: "files/login", args: ["a"], env: [{ name: "WHO", value: "b" }] }) },
    bearer("a b"),
  ],
  "a v1beta1 plugin": [
    { user: plugin('"token": "beta"', { interactiveMode: undefined, env: null }, "v1beta1") },
    bearer("beta"),
  ],
  "a plugin's certificate": [
    { user: plugin(JSON.stringify({ clientCertificateData: pem.me, clientKeyData: pem.key }).slice(1, -1)) },
    { client: "me" },
  ],
  "a token beside a plugin": [{ user: { ...TOKEN, ...plugin('"token": "unused"') } }, bearer("t")],
  "a certificate beside a plugin": [
    { user: { ...CERTIFICATE, ...plugin('"token": "unused"') } },
    { client: "me" },
  ],
  "--token beside a plugin": [{ user: plugin('"token": "unused"'), flags: TOKEN }, bearer("t")],
  "an oidc token that is good": [
    {
      user: {
        "auth-provider": {
          name: "oidc",
          config: {
            "idp-issuer-url": "https://127.0.0.1:9",
            "client-id": "c",
            "id-token": idToken("me", 4e9),
          },
        },
      },
    },
    bearer(idToken("me", 4e9)),
  ],
  impersonation: [
    {
      user: {
        ...TOKEN,
        as: "李",
        "as-uid": "1",
        "as-groups": ["x"],
        "as-user-extra": { "a.io/b%": ["c", "d"] },
      },
      flags: { asGroup: ["a,b", "c"], asUserExtra: ["k=v=1", "k=2"] },
    },
    { "impersonate-group": ["a,b", "c"], "impersonate-extra-k": ["v=1", "2"] },
  ],
  "tls-server-name": [{ cluster: { "tls-server-name": "cluster.test" } }, { sni: "cluster.test" }],
  "an address as tls-server-name": [
    ({ port }) => ({ cluster: { server: `https://localhost:${port}`, "tls-server-name": "127.0.0.1" } }),
    bearer("t"),
  ],
  "--server, which drops tls-server-name": [
    ({ url }) => ({ cluster: { "tls-server-name": "other.test" }, flags: { server: url } }),
    bearer("t"),
  ],
  "--insecure-skip-tls-verify over a wrong CA": [
    { cluster: { "certificate-authority": "files/sibling" }, flags: { insecureSkipTlsVerify: true } },
    bearer("t"),
  ],
  "a path prefix": [
    ({ url }) => ({ cluster: { server: `${url}/k8s/c-1/?a=b` } }),
    { path: "/k8s/c-1/version" },
  ],
  "--proxy-url with SOCKS, which looks the name up": [
    async ({ port }) => ({
      cluster: { server: `https://cluster.test:${port}` },
      flags: { proxyUrl: (await socksServer()).url },
    }),
    { sni: "cluster.test" },
  ],
  "a proxy with TLS from the cluster's CA": [
    async ({ port }) => ({
      cluster: {
        server: `https://cluster.test:${port}`,
        "proxy-url": (await proxyServer({ isSecure: true })).url,
      },
    }),
    { sni: "cluster.test" },
  ],
};

it.each(Object.keys(CASES))("logs in as kubectl does with %s", async (name) => {
  const [given, expected] = CASES[name];
  const server = await echoServer();
  const form = typeof given === "function" ? await given(server) : given;
  const flags = { kubeconfig: write(server, form), ...form.flags };
  const { stderr } = await kubectlWith(flags);
  const [theirs] = server.seen.splice(0);
  expect(theirs ?? stderr).toMatchObject(expected);
  await ask(flags);
  expect(server.seen).toEqual([theirs]);
});

it("takes a server without a scheme for plain HTTP, and sends it no credentials, as kubectl does", async () => {
  const server = await echoServer({ isPlain: true });
  const flags = { kubeconfig: write(server, {}), server: `127.0.0.1:${server.port}`, as: "other" };
  await kubectlWith(flags).then(() => ask(flags));
  expect(server.seen).toEqual(Array(2).fill({ path: "/version", "impersonate-user": ["other"] }));
});

it.each([
  { "tls-server-name": "cluster.test", "disable-compression": true },
  { extensions: [{ name: "client.authentication.k8s.io/exec", extension: { shoot: { name: "a" } } }] },
  { "certificate-authority": undefined, "insecure-skip-tls-verify": true },
])("tells a plugin what kubectl tells it of a cluster with %j", async (cluster) => {
  const server = await echoServer();
  const user = plugin('"token": "$(printenv KUBERNETES_EXEC_INFO | base64 -w0)"', {
    provideClusterInfo: true,
  });
  const flags = { kubeconfig: write(server, { cluster, user }), proxyUrl: (await proxyServer()).url };
  await kubectlWith(flags).then(() => ask(flags));
  const [theirs, ours] = server.seen.map(({ authorization }) => JSON.parse(atob(authorization[0].slice(7))));
  expect(theirs.spec.cluster.server).toBe(server.url);
  expect(ours).toEqual(theirs);
});

it("refreshes an oidc token with kubectl's calls, and saves it where kubectl finds it", async () => {
  const outcomeOf = async (first) => {
    const [server, provider] = [await echoServer(), await oidcProvider()];
    const kubeconfig = write(server, { user: provider.user });
    await first({ kubeconfig });
    await kubectlWith({ kubeconfig });
    const { config } = parse(readFileSync(kubeconfig, "utf8")).users[0].user["auth-provider"];
    return { seen: server.seen, calls: provider.calls, config: { ...config, "idp-issuer-url": "" } };
  };
  const theirs = await outcomeOf(kubectlWith);
  expect(theirs).toMatchObject({
    seen: Array(2).fill(bearer(idToken("n1", 4e9))),
    config: { "refresh-token": "r1" },
  });
  expect(await outcomeOf(ask)).toEqual(theirs);
});
