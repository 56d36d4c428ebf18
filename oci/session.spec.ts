import { connect } from "node:net";
import { describe, expect, it } from "vitest";
import { clientOf, makeChain, startFake } from "../test/support/fake-http.ts";
import { digestOf } from "./content.ts";

const MANIFEST = Buffer.from("{}");
const FOUND = [200, {}, MANIFEST];
const LOGIN = { username: "u", password: "good" };
const BASIC = `Basic ${btoa("u:good")}`;

const inTurn =
  (...answers) =>
  () =>
    answers.length > 1 ? answers.shift() : answers[0];
const pull = (client) =>
  client.resolve("v1").then(
    (digest) => (digest === digestOf(MANIFEST) ? "pulled" : digest),
    ({ code, message }) => `${code}: ${message}`,
  );

/** A registry that wants the token "t", and its token service. */
async function startGuarded(
  grant,
  { tls, challenge = (realm) => `Bearer realm="${realm}",service="s"` } = {},
) {
  const tokens = await startFake(grant, { tls });
  const registry = await startFake(
    ({ headers }) =>
      headers.authorization === "Bearer t" ? FOUND : [401, { "www-authenticate": challenge(tokens.url) }],
    { tls },
  );
  return { tokens, registry, name: `${registry.host}/g` };
}
const GRANTED = [200, {}, '{"token":"","access_token":"t"}'];

describe("trouble that passes", () => {
  it.each([[[408]], [[429]], [[500]], [[502]], [[503]], [[504]], ["reset"]])(
    "is retried: %j",
    async (fault) => {
      const { host } = await startFake(inTurn(fault, fault, FOUND));
      expect(await pull(clientOf(`${host}/g`))).toBe("pulled");
    },
  );

  it("is retried when an answer breaks off", async () => {
    const { host } = await startFake(
      inTurn([200, { "content-length": "9", connection: "close" }, "{"], FOUND),
    );
    expect(await pull(clientOf(`${host}/g`))).toBe("pulled");
  });

  it("is retried at the token service too, and no sooner than Retry-After says", async () => {
    const { name } = await startGuarded(inTurn([429, { "retry-after": "7" }], GRANTED));
    const client = clientOf(name);
    expect(await pull(client)).toBe("pulled");
    expect(client.waits).toEqual([7000]);
    expect(client.warnings).toEqual([expect.stringMatching(/answered 429; trying again in 7 s/)]);
  });

  it.each([
    [[503], 6, /^unavailable: .*answered 503/],
    [[429, { "retry-after": "25" }], 3, /^unavailable: .*asks to wait 25 s/],
    [[429, { "retry-after": "Fri, 31 Dec 2100 23:59:59 GMT" }], 1, /asks to wait until Fri, 31 Dec 2100/],
    ["reset", 6, /^unavailable: cannot reach/],
    [[400, {}, '{"errors":[{"message":"bad name"}]}'], 1, /^failed: .*400 bad name/],
    [[307, { location: "v1" }], 11, /redirects more than 10 times/],
    [[307, { location: "ftp://127.0.0.1/" }], 1, /not HTTP/],
    [[200, {}, "x".repeat(300_000)], 1, /too large/],
  ])("has a bound: case %#", async (fault, requests, message) => {
    const registry = await startFake(() => fault);
    expect(await pull(clientOf(`${registry.host}/g`))).toMatch(message);
    expect(registry.requests).toHaveLength(requests);
  });
});

describe("a login", () => {
  const forPassword = ({ headers }) => (headers.authorization === BASIC ? GRANTED : [401]);

  it.each([
    (realm) => `Basic realm="a, b", Bearer service=s, realm="${realm}"`,
    (realm) => ["Negotiate", `bearer Realm = "${realm}",service="s",error="say \\"no\\""`, 'Basic realm="x"'],
  ])("answers the Bearer challenge among others: case %#", async (challenge) => {
    const { name, tokens } = await startGuarded(forPassword, { challenge });
    expect(await pull(clientOf(name, { logins: () => [LOGIN] }))).toBe("pulled");
    expect(tokens.requests.map(({ url }) => decodeURIComponent(url))).toEqual([
      "/?service=s&scope=repository:g:pull",
    ]);
  });

  it("also asks for the scope that a mirror names", async () => {
    const challenge = (realm) => `Bearer realm="${realm}",scope="repository:cache/g:pull"`;
    const { name } = await startGuarded(({ url }) => (url.includes("cache%2Fg") ? GRANTED : [401]), {
      challenge,
    });
    expect(await pull(clientOf(name))).toBe("pulled");
  });

  it("that is a registry token needs no token service", async () => {
    const { name, tokens } = await startGuarded(() => [500]);
    expect(await pull(clientOf(name, { logins: () => [{ registryToken: "t" }] }))).toBe("pulled");
    expect(tokens.requests).toEqual([]);
  });

  it("that is an identity token works without OAuth too, and says when it has expired", async () => {
    const { name, tokens } = await startGuarded((request) =>
      request.method === "POST" ? [404] : forPassword(request),
    );
    const logins = () => [{ username: "u", identityToken: "good" }];
    expect(await pull(clientOf(name, { logins }))).toBe("pulled");
    tokens.answer = ({ method }) => (method === "POST" ? [400, {}, '{"error":"invalid_grant"}'] : [401]);
    expect(await pull(clientOf(name, { logins }))).toMatch(/^forbidden: .*400 invalid_grant.*log in/);
  });

  it("that is stale hides neither the next login nor a public package", async () => {
    const stale = { username: "u", password: "stale" };
    const { name, tokens } = await startGuarded(forPassword);
    expect(await pull(clientOf(name, { logins: () => [stale, LOGIN] }))).toBe("pulled");
    tokens.answer = ({ headers }) => (headers.authorization ? [401] : GRANTED);
    const client = clientOf(name, { logins: () => [stale] });
    expect(await pull(client)).toBe("pulled");
    expect(client.warnings).toEqual([expect.stringMatching(/refused the saved login/)]);
  });

  it("never follows a redirect to another host, nor answers that host's challenge", async () => {
    const other = await startFake(() => [401, { "www-authenticate": `Bearer realm="${other.url}/token"` }]);
    const away = [307, { location: `${other.url}/away` }];
    const registry = await startFake(({ headers }) =>
      headers.authorization === BASIC ? away : [401, { "www-authenticate": "Basic" }],
    );
    const client = clientOf(`${registry.host}/g`, { logins: () => [LOGIN] });
    expect(await pull(client)).toMatch(/^forbidden/);
    registry.answer = () => away;
    expect(await pull(client)).toMatch(/^forbidden/);

    const { name } = await startGuarded(({ method }) => (method === "POST" ? away : [401]));
    expect(await pull(clientOf(name, { logins: () => [{ identityToken: "good" }] }))).toMatch(
      /redirects the login/,
    );
    expect(other.requests.map(({ url, headers }) => [url, headers.authorization])).toEqual([
      ["/away", undefined],
      ["/away", undefined],
    ]);
  });
});

it("trusts an intermediate CA for the registry and its token service, through a proxy too, and no other", async () => {
  const [{ tls, intermediate }, stranger] = [await makeChain(), await makeChain()];
  const { name, registry, tokens } = await startGuarded(() => GRANTED, { tls });
  expect(await pull(clientOf(name, { certificates: [intermediate] }))).toBe("pulled");
  expect(await pull(clientOf(name))).toMatch(/issuer certificate; add its CA/);
  expect(await pull(clientOf(name, { certificates: [stranger.intermediate] }))).toMatch(
    /^unavailable: cannot reach/,
  );

  const [proxy, tunnels] = [await startFake(() => [405]), new Set()];
  proxy.server.on("connect", ({ url }, socket) => {
    tunnels.add(url);
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    socket
      .pipe(connect(Number(url.split(":")[1]), "127.0.0.1"))
      .on("error", () => socket.destroy())
      .pipe(socket);
  });
  expect(
    await pull(clientOf(name, { certificates: [intermediate], proxyEnv: { HTTPS_PROXY: proxy.url } })),
  ).toBe("pulled");
  expect([...tunnels]).toEqual([registry.host, tokens.host]);
});
