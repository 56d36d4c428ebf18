// Real certificates from openssl, and fake servers on loopback that record how their callers logged in.
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { connect, createServer as createTcpServer } from "node:net";
import { tmpdir } from "node:os";
import { text } from "node:stream/consumers";
import { WebSocketServer } from "ws";
import { refuseUpgrade } from "../../stream/socket.ts";
import { listen } from "./fake-cluster.ts";
import { succeed } from "./programs.ts";

const ISSUE = `
newkey() { openssl ecparam -name prime256v1 -genkey -noout -out "$1"; }
issue() {
  name=$1 key=$2 subject=$3; shift 3
  openssl req -config /dev/null -x509 -key "$key" -subj "/CN=$subject" -out "$name" \\
    -addext subjectKeyIdentifier=hash "$@"
}
authority() {
  newkey "$1.key"
  issue "$1" "$1.key" "$2" -addext basicConstraints=critical,CA:TRUE \${3:+-CA $3 -CAkey $3.key}
}
leaf() { issue "$1" key "$1" -CA "$2" -CAkey "$2.key" -addext "extendedKeyUsage=$3" -addext "subjectAltName=$4"; }
authority root root; authority unrelated unrelated; authority namesake issuer
authority issuer issuer root; authority sibling sibling root
newkey key
leaf server issuer serverAuth DNS:cluster.test,IP:127.0.0.1
leaf me issuer clientAuth DNS:me; leaf cousin sibling clientAuth DNS:cousin`;
const NAMES = ["root", "unrelated", "namesake", "issuer", "sibling", "server", "me", "cousin", "key"];

async function issueCertificates() {
  const cwd = mkdtempSync(`${tmpdir()}/tracegadget-test-`);
  try {
    await succeed(["sh", "-ec", ISSUE], { cwd });
    const each = (encoding) =>
      Object.fromEntries(NAMES.map((it) => [it, readFileSync(`${cwd}/${it}`, encoding)]));
    return { pem: each("utf8"), base64: each("base64") };
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

let issued;

/**
 * `root` signs the intermediates `issuer` and `sibling`. `issuer` signs `server` and the client `me`, and `sibling`
 * signs the client `cousin`; those three share `key`. `namesake` has the name of `issuer`, and another key.
 */
export const certificates = () => (issued ??= issueCertificates());

async function secureServer(handler) {
  const { pem } = await certificates();
  const options = {
    cert: pem.server + pem.issuer,
    key: pem.key,
    requestCert: true,
    rejectUnauthorized: false,
  };
  return createTlsServer(options, handler);
}

/** Answers with a request's credentials, and adds them to `seen`. It answers 401 unless it `accepts` them. */
export async function echoServer({ accepts = () => true, isPlain = false } = {}) {
  const seen = [];
  const admit = ({ url, headersDistinct, socket }) => {
    const headers = Object.entries(headersDistinct).filter(([name]) =>
      /^(authorization|impersonate)/.test(name),
    );
    const client = socket.getPeerCertificate?.().subject?.CN;
    seen.push({
      path: url.split("?")[0],
      ...Object.fromEntries(headers),
      client,
      sni: socket.servername || undefined,
    });
    return accepts(seen.at(-1));
  };
  const answer = (request, response) =>
    response.writeHead(admit(request) ? 200 : 401).end(JSON.stringify(seen.at(-1)));
  const server = isPlain ? createServer(answer) : await secureServer(answer);
  server.on("upgrade", (request, connection, head) => {
    connection.on("error", () => undefined);
    if (!admit(request)) refuseUpgrade(connection, 401, {});
    else new WebSocketServer({ noServer: true }).handleUpgrade(request, connection, head, () => undefined);
  });
  const port = await listen(server);
  return { seen, port, url: `${isPlain ? "http" : "https"}://127.0.0.1:${port}` };
}

function relay(socket, port) {
  const onward = connect(port, "127.0.0.1").on("error", () => socket.destroy());
  socket.on("error", () => undefined).on("close", () => onward.destroy());
  socket.pipe(onward).pipe(socket);
}

/** Whatever host it is asked for, it connects to loopback: to `target`, or else to the port that was asked for. */
export async function proxyServer({ target, login, isSecure = false } = {}) {
  const asked = [];
  const server = (isSecure ? await secureServer() : createServer()).on(
    "connect",
    ({ url, headers }, socket) => {
      if (login && headers["proxy-authorization"] !== `Basic ${btoa(login)}`)
        return void socket.end("HTTP/1.1 407 Proxy Authentication Required\r\n\r\n");
      asked.push(url);
      socket.write("HTTP/1.1 200 OK\r\n\r\n");
      relay(socket, target?.port ?? Number(url.split(":").at(-1)));
    },
  );
  const port = await listen(server);
  return { asked, port, url: `${isSecure ? "https" : "http"}://127.0.0.1:${port}` };
}

/** A SOCKS 5 proxy (RFC 1928) that connects to loopback, at the port that was asked for. */
export async function socksServer() {
  const asked = [];
  const server = createTcpServer((socket) =>
    socket.once("data", () => {
      socket.write(Buffer.of(5, 0));
      socket.once("data", (request) => {
        asked.push(request[3] === 3 ? request.subarray(5, -2).toString() : request.subarray(4, -2).join("."));
        socket.write(Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
        relay(socket, request.readUInt16BE(request.length - 2));
      });
    }),
  );
  return { asked, url: `socks5://127.0.0.1:${await listen(server)}` };
}

/** A user with a credential plugin. `status` holds the members of its JSON, in which the shell expands variables. */
export function plugin(status, more, version = "v1") {
  const apiVersion = `client.authentication.k8s.io/${version}`;
  const script = `cat <<END\n{"apiVersion": "${apiVersion}", "kind": "ExecCredential", "status": {${status}}}\nEND`;
  return { exec: { apiVersion, command: "sh", args: ["-c", script], interactiveMode: "Never", ...more } };
}

export const idToken = (name, exp) =>
  `h.${Buffer.from(JSON.stringify({ name, exp })).toString("base64url")}.s`;

/**
 * An OpenID provider whose refresh tokens are good once: "r0", then "r1" and so on. It wants the client's name in
 * the form, and so refuses a first try with a header. `tokens` gives the ID token for each refresh.
 */
export async function oidcProvider(tokens = (count) => idToken(`n${count}`, 4e9)) {
  const provider = { calls: [], refreshes: 0 };
  const server = await secureServer(async (request, response) => {
    const answer = (status, body) =>
      response.writeHead(status, { "Content-Type": "application/json" }).end(JSON.stringify(body));
    const form = Object.fromEntries(new URLSearchParams(await text(request)));
    provider.calls.push({ path: request.url, authorization: request.headers.authorization, form });
    if (request.url.startsWith("/realm/")) return response.writeHead(302, { Location: "/moved" }).end();
    if (request.url === "/moved") return answer(200, { token_endpoint: `${provider.url}/token` });
    if (!form.client_id) return answer(401, { error: "invalid_client" });
    if (form.refresh_token !== `r${provider.refreshes}`) return answer(400, { error: "invalid_grant" });
    const count = ++provider.refreshes;
    return answer(200, { access_token: "a", id_token: tokens(count), refresh_token: `r${count}` });
  });
  provider.url = `https://127.0.0.1:${await listen(server)}`;
  const config = {
    "idp-issuer-url": `${provider.url}/realm/`,
    "idp-certificate-authority-data": (await certificates()).base64.issuer,
    "client-id": "our client",
    "client-secret": "s&cret",
    "id-token": idToken("old", 1),
    "refresh-token": "r0",
  };
  return Object.assign(provider, { user: { "auth-provider": { name: "oidc", config } } });
}

export const kubeconfigOf = (cluster, user) => ({
  apiVersion: "v1",
  kind: "Config",
  "current-context": "x",
  contexts: [{ name: "x", context: { cluster: "c", user: "u" } }],
  clusters: [{ name: "c", cluster }],
  users: [{ name: "u", user }],
});
