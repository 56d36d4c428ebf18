// The real listener on loopback, with a fake view of the cluster. Callers differ by their loopback address.
import { once } from "node:events";
import { request } from "node:https";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { connect as connectTls } from "node:tls";
import { expect, it, vi } from "vitest";
import { Signal } from "../../base/signal.ts";
import { ApiError } from "../../kube/responses.ts";
import { certificates } from "../../test/support/logins.ts";
import { eventually } from "../../test/support/programs.ts";
import { issueAuthority, issueLeaf } from "../tls/issue.ts";
import { ReviewDesk } from "./review-desk.ts";
import { serveGateway } from "./server.ts";

const [API_SERVER, ROGUE] = ["127.0.0.1", "127.0.0.2"];
const review = (spec) => `{"request":{"uid":"u","namespace":"shop","object":{"spec":${spec}}}}`;
const WRONG = review('{"gadget":"trace-exce"}');
const head = (length) => `POST /validate HTTP/1.1\r\nHost: x\r\nContent-Length: ${length}\r\n\r\n`;

async function startGateway({ onTestFinished }, client) {
  const authority = await issueAuthority();
  const { cert, key } = await issueLeaf(authority, ["gateway"], false);
  const data = { "ca.crt": btoa(authority.cert), "tls.crt": btoa(cert), "tls.key": btoa(key) };
  const view = {
    operatorSecret: { current: { data }, changed: new Signal() },
    frontProxy: { changed: new Signal() },
    traces: { countIn: () => 0 },
  };
  const server = await serveGateway({ client, view, reviews: new ReviewDesk() }, 0, "127.0.0.1");
  const options = { host: "127.0.0.1", port: server.address().port, rejectUnauthorized: false };
  const sockets = [];
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  const open = (dial, localAddress) => {
    const socket = dial({ ...options, localAddress }).on("error", () => undefined);
    sockets.push(socket);
    return socket.resume();
  };
  const post = async (body) => {
    const call = request({ ...options, method: "POST", path: "/validate", agent: false }).end(body);
    return text((await once(call, "response"))[0]);
  };
  return { open, post, view, options };
}

const closing = (socket) => new Promise((resolve) => socket.once("close", resolve));

it("ends a connection that stalls or trickles, at whichever stage", async (context) => {
  const { open } = await startGateway(context);
  const trickle = (socket, start) => {
    socket.write(start);
    const timer = setInterval(() => socket.write("a"), 200);
    return socket.once("close", () => clearInterval(timer));
  };
  const upgrade = "GET / HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n";
  const sockets = [
    open(connect),
    // The start of a TLS record of 16,000 bytes, which holds a ClientHello.
    trickle(open(connect), Buffer.from([22, 3, 1, 0x3e, 0x80, 1, 0, 0x3e, 0x7c])),
    open(connectTls),
    trickle(open(connectTls), "GET /apis HTTP/1.1\r\nX: "),
    trickle(open(connectTls), head(100_000)),
    trickle(
      open((options) => connectTls({ ...options, allowHalfOpen: true })),
      upgrade,
    ),
  ];
  await eventually(() => expect(sockets.map(({ closed }) => closed)).toEqual(Array(6).fill(true)), 25_000);
});

/** Time stands still for the listener's deadlines, so only a bound on numbers can end a connection. */
async function withoutDeadlines(context) {
  const gateway = await startGateway(context);
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  context.onTestFinished(() => vi.useRealTimers());
  return gateway;
}

const untilClosed = (sockets, count) =>
  new Promise((resolve) => {
    let closed = 0;
    for (const socket of sockets) socket.once("close", () => ++closed === count && resolve());
  });

it("drops a flood's oldest connections, and not another caller's", async (context) => {
  const { open, post } = await withoutDeadlines(context);
  const waiting = open(connect, API_SERVER);
  await untilClosed(
    Array.from({ length: 200 }, () => open(connect, ROGUE)),
    200 - 128,
  );
  expect([await post(WRONG), waiting.closed]).toEqual([expect.stringContaining("did you mean"), false]);
});

it("bounds the bytes of unfinished reviews, at the cost of whoever sends the most", async (context) => {
  const { open } = await withoutDeadlines(context);
  const slow = open(connectTls, API_SERVER);
  slow.write(head(WRONG.length) + WRONG.slice(0, -1));
  const body = Buffer.alloc(6_999_999, " ");
  const flood = Array.from({ length: 12 }, () =>
    open((options) => connectTls({ socket: connect(options), ...options }), ROGUE),
  );
  for (const socket of flood) for (const part of [head(7_000_000), body]) socket.write(part);
  // Only four of them fit in 32 MiB.
  await untilClosed(flood, 8);
  slow.write(WRONG.slice(-1));
  expect(String((await once(slow, "data"))[0])).toContain("did you mean");
});

it("ends a connection that sends requests ahead of their answers", async (context) => {
  const { open } = await startGateway(context);
  const socket = open(connectTls);
  let answers = "";
  socket.on("data", (chunk) => (answers += chunk)).write("GET /apis HTTP/1.1\r\nHost: x\r\n\r\n".repeat(100));
  await closing(socket);
  expect(answers.split("200 OK").length - 1).toBeLessThanOrEqual(2);
});

it.for([
  ["text", "nonsense", "not JSON"],
  ["null", "null", "holds no request"],
  ["too many values", review(`[${"{},".repeat(300_000)}0]`), "too large"],
  ["commas in text", review(`{"gadget":"\\"${",".repeat(300_000)}"}`), '"allowed":false'],
  [
    "deep nesting",
    review(`{"gadget":"trace-exec","params":{"a":${"[".repeat(9000)}${"]".repeat(9000)}}}`),
    "must be text",
  ],
])("answers a review of %s", async ([, body, expected], context) => {
  const { post } = await startGateway(context);
  expect(await post(body)).toContain(expected);
});

it("refuses a review by its stated length", async (context) => {
  const socket = (await startGateway(context)).open(connectTls);
  socket.write(head(8_000_000));
  expect(String((await once(socket, "data"))[0])).toMatch(/400 Bad Request.*Connection: close.*too large/s);
});

it("takes the API server's word only with a certificate from the bundle, which may hold an intermediate alone", async (context) => {
  const { pem } = await certificates();
  // A caller that is believed gets as far as this fake API server, which is too busy to authorise anyone.
  const busy = { send: () => Promise.reject(new ApiError(429, "busy", undefined, 7000)) };
  const { view, options } = await startGateway(context, busy);
  const answerTo = async (cert, bundle, headers) => {
    const data = { "requestheader-client-ca-file": bundle, "requestheader-username-headers": '["X-User"]' };
    view.frontProxy.current = { data };
    view.frontProxy.changed.emit();
    const path = `/apis/stream.tracegadget.dev/v1alpha1/${headers ? "clustertracegadgets/t/log" : "nodechecks"}`;
    const call = request({
      ...options,
      path,
      cert,
      key: pem.key,
      agent: false,
      headers: { "X-User": "u", ...headers },
    });
    // Node closes the connection when a signature is wrong, and otherwise lets the route refuse.
    const [response] = await once(call.end(), "response").catch(() => []);
    return response?.resume().statusCode === 503 ? `wait ${response.headers["retry-after"]}` : "refused";
  };
  const upgrade = { Connection: "Upgrade", Upgrade: "websocket" };
  expect([
    await answerTo(pem.me, pem.issuer),
    await answerTo(pem.me, pem.issuer, upgrade),
    await answerTo(pem.me + pem.issuer, pem.root),
    await answerTo(pem.me, `${pem.unrelated.replace("MII", "AAA")}${pem.sibling}${pem.issuer}`),
  ]).toEqual(Array(4).fill("wait 7"));
  expect([
    await answerTo(pem.cousin + pem.sibling + pem.root, pem.issuer),
    await answerTo(pem.cousin + pem.sibling + pem.root, pem.issuer, upgrade),
    await answerTo(pem.me + pem.issuer + pem.root, pem.unrelated),
    await answerTo(pem.me + pem.issuer, pem.namesake),
    await answerTo(pem.me + pem.issuer, ""),
    // This certificate is from the right issuer, but is only for a server.
    await answerTo(pem.server, pem.issuer),
    await answerTo(undefined, pem.issuer),
  ]).toEqual(Array(7).fill("refused"));
});
