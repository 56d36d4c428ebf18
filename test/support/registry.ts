// Debian's docker-registry, and cosign.
import { execFileSync } from "node:child_process";
import { createPrivateKey, randomUUID, sign, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { ROOT } from "./paths.ts";
import { start, succeed, temporaryFolder } from "./programs.ts";

export const LOGIN = { username: "author", password: "s3cret:with colon" };
/** The same, hashed with bcrypt. */
export const HTPASSWD = "author:$2b$04$SPJHos.frdlkPA.2aCNCquV3azjbfpjpKtT/xf3kpkoU08XLgkE3K";
const BASIC = Buffer.from(`${LOGIN.username}:${LOGIN.password}`).toString("base64");

export const IDENTITY_TOKEN = "refresh+token/=";
const AS_REFERRER = "--registry-referrers-mode=oci-1-1";

export const dockerConfig = (registry) => JSON.stringify({ auths: { [registry]: { auth: BASIC } } });

export const cosignFolder = () =>
  execFileSync(`${ROOT}/test/registry/build-cosign`, { encoding: "utf8" }).trim();

/** Writes a self-signed tls.crt and its tls.key. */
export function makeCertificate(folder, addresses) {
  const names = `subjectAltName=${addresses.map((address) => `IP:${address}`).join(",")}`;
  const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout tls.key -out tls.crt".split(" ");
  return succeed(["openssl", ...request, "-addext", names], { cwd: folder });
}

/** Gives LOGIN and IDENTITY_TOKEN all that they ask for, and anyone else the right to pull from public/. */
async function startTokenService(folder) {
  await makeCertificate(folder, ["127.0.0.1"]);
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const grant = async (request, response) => {
    const query = new URLSearchParams((await text(request)) || request.url.split("?")[1]);
    const isAuthor =
      request.headers.authorization === `Basic ${BASIC}` ||
      (query.get("grant_type") === "refresh_token" &&
        query.has("client_id") &&
        query.get("refresh_token") === IDENTITY_TOKEN);
    const access = query
      .getAll("scope")
      .flatMap((list) => list.split(" "))
      .map((scope) => {
        const [type, name, actions] = scope.split(":");
        return {
          type,
          name,
          actions: isAuthor ? actions.split(",") : name.startsWith("public/") ? ["pull"] : [],
        };
      });
    const x5c = [new X509Certificate(readFileSync(`${folder}/tls.crt`)).raw.toString("base64")];
    const claims = { iss: "test", aud: query.get("service"), exp: 2 ** 31 - 1, jti: randomUUID(), access };
    const signed = `${encode({ alg: "RS256", x5c })}.${encode(claims)}`;
    const signature = sign(
      "sha256",
      Buffer.from(signed),
      createPrivateKey(readFileSync(`${folder}/tls.key`)),
    );
    const name = request.method === "POST" ? "access_token" : "token";
    response.end(JSON.stringify({ [name]: `${signed}.${signature.toString("base64url")}` }));
  };
  const server = createServer((request, response) => void grant(request, response)).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close());
  const realm = `http://127.0.0.1:${server.address().port}/token`;
  return { token: { realm, service: "registry", issuer: "test", rootcertbundle: `${folder}/tls.crt` } };
}

/** On loopback, for one test. `blobFile` gives the file in which it keeps some content. */
export async function startRegistry(authentication) {
  const folder = temporaryFolder();
  writeFileSync(`${folder}/htpasswd`, HTPASSWD);
  const auth =
    authentication === "token"
      ? await startTokenService(folder)
      : authentication && { htpasswd: { realm: "test", path: `${folder}/htpasswd` } };
  const config = {
    version: "0.1",
    storage: { filesystem: { rootdirectory: folder } },
    http: { addr: "127.0.0.1:0" },
    auth,
  };
  writeFileSync(`${folder}/config.yml`, JSON.stringify(config));
  const server = start(["docker-registry", "serve", `${folder}/config.yml`]);
  const listening = /listening on (127\.0\.0\.1:\d+)/;
  await server.until(listening);
  return {
    server,
    host: listening.exec(server.stderr)[1],
    blobFile: (digest) =>
      `${folder}/docker/registry/v2/blobs/sha256/${digest.slice(7, 9)}/${digest.slice(7)}/data`,
  };
}

/** A key pair. With its empty trusted root and signing config, cosign calls no public service. */
export async function makeSigner(env = process.env) {
  const [folder, program] = [temporaryFolder(), `${cosignFolder()}/cosign`];
  const cosign = (...args) =>
    succeed([program, ...args], {
      cwd: folder,
      env: { ...env, COSIGN_PASSWORD: "", COSIGN_EXPERIMENTAL: args.includes(AS_REFERRER) ? "1" : "" },
    });
  await cosign("generate-key-pair");
  await cosign("signing-config", "create", "--out", "signing.json");
  await cosign("trusted-root", "create", "--out", "root.json");
  const offline = [
    "--yes",
    "--key",
    "cosign.key",
    "--trusted-root",
    "root.json",
    "--signing-config",
    "signing.json",
  ];
  const oldFormat = [
    "--yes",
    "--key",
    "cosign.key",
    "--use-signing-config=false",
    "--new-bundle-format=false",
    "--tlog-upload=false",
  ];
  const formats = { bundle: offline, tag: oldFormat, "oci-1-1": [...oldFormat, AS_REFERRER] };
  return {
    publicKey: `${folder}/cosign.pub`,
    sign: (reference, format = "bundle") => cosign("sign", ...formats[format], reference),
    attest(reference) {
      writeFileSync(`${folder}/predicate.json`, "{}");
      return cosign("attest", ...offline, "--predicate", "predicate.json", reference);
    },
  };
}
