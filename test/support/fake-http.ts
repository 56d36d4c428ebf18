// A server on loopback that injects the faults and habits of other people's registries.
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import * as http from "node:http";
import * as https from "node:https";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { parseReference } from "../../oci/reference.ts";
import { Repository } from "../../oci/repository.ts";
import { succeed, temporaryFolder } from "./programs.ts";

/**
 * `fake.answer` is given each request, and returns `[status, headers, body]` or "reset". If it returns nothing, the
 * request is passed on to the registry `behind`.
 */
export async function startFake(answer, { behind, tls } = {}) {
  const fake = { answer, requests: [] };
  const serve = async (incoming, response) => {
    const { method, url, headers } = incoming;
    const request = { method, url, headers, body: await buffer(incoming) };
    request.passOn = async () => {
      const [real] = await once(
        http.request(`http://${behind}${url}`, { method, headers }).end(request.body),
        "response",
      );
      return [real.statusCode, real.headers, await buffer(real)];
    };
    fake.requests.push(request);
    const reply = (await fake.answer(request)) ?? (behind ? await request.passOn() : [404]);
    if (reply === "reset") response.destroy();
    else response.writeHead(reply[0], reply[1]).end(reply[2]);
  };
  const server = (tls ? https.createServer(tls) : http.createServer()).listen(0, "127.0.0.1");
  server.on("request", (incoming, response) => void serve(incoming, response));
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  fake.host = `127.0.0.1:${server.address().port}`;
  return Object.assign(fake, { server, url: `${tls ? "https" : "http"}://${fake.host}` });
}

/** A client that notes its waits and warnings, and does not really wait. */
export function clientOf(name, access = {}, actions = "pull") {
  const [waits, warnings] = [[], []];
  const defaults = {
    logins: () => [],
    maxWaitMs: 60_000,
    sleep: (ms) => Promise.resolve(waits.push(ms)),
    warn: (message) => warnings.push(message),
    advice: { login: "log in", plainHttp: "allow HTTP", certificate: "add its CA" },
  };
  return Object.assign(new Repository(parseReference(name), { ...defaults, ...access }, actions), {
    waits,
    warnings,
  });
}

/** A server's certificate for 127.0.0.1, signed by an intermediate CA whose root nobody is given. */
export async function makeChain() {
  const cwd = temporaryFolder();
  const issue = (name, issuer, extension) => {
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.crt`;
    const signer = issuer ? ["-CA", `${issuer}.crt`, "-CAkey", `${issuer}.key`] : [];
    return succeed(
      ["openssl", ...request.split(" "), ...signer, "-config", "empty.cnf", "-addext", extension],
      { cwd },
    );
  };
  writeFileSync(`${cwd}/empty.cnf`, "");
  await issue("root", undefined, "basicConstraints=critical,CA:TRUE");
  await issue("intermediate", "root", "basicConstraints=critical,CA:TRUE");
  await issue("server", "intermediate", "subjectAltName=IP:127.0.0.1");
  const [cert, key, intermediate] = ["server.crt", "server.key", "intermediate.crt"].map((name) =>
    readFileSync(`${cwd}/${name}`, "utf8"),
  );
  return { tls: { cert, key }, intermediate, intermediateFile: `${cwd}/intermediate.crt` };
}
