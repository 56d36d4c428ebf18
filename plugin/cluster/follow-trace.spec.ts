// These tests follow traces through a stand-in for the gateway, which listens on loopback.
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, it, onTestFinished } from "vitest";
import { KubeClient } from "../../kube/client.ts";
import { encodeFrame } from "../../stream/frames.ts";
import { notice } from "../../stream/records.ts";
import { acceptSocket, awaitStreamRequest, refuseUpgrade } from "../../stream/socket.ts";
import { eventually } from "../../test/support/programs.ts";
import { followTrace } from "./follow-trace.ts";

const REF = { namespace: "shop", name: "gc" };
const END = { kind: "end", reason: "completed" };
const NOT_FOUND = { kind: "Status", status: "Failure", code: 404, message: "any words" };
const cursor = (sequence) => ({ epoch: "e", sequence, weight: 0 });
const noticeFrame = (reason, sequence) => ({
  kind: "record",
  node: "n1",
  next: sequence && cursor(sequence),
  record: notice("trace-gc", {}, reason, ""),
});

/** Each answer serves one connection: a list of frames, which may end with "cut", or the body of a 404. */
async function startGateway(...answers) {
  const requests = [];
  const server = createServer().listen(0, "127.0.0.1");
  server.on("upgrade", (request, connection, head) => {
    const answer = answers.shift();
    if (!Array.isArray(answer)) return refuseUpgrade(connection, 404, answer);
    acceptSocket(request, connection, head, (socket) =>
      awaitStreamRequest(socket, (streamRequest) => {
        requests.push(streamRequest);
        for (const frame of answer) {
          if (frame === "cut") socket.close();
          else socket.send(encodeFrame(frame));
        }
      }),
    );
  });
  await once(server, "listening");
  onTestFinished(() => server.close());
  const client = new KubeClient({
    server: `http://127.0.0.1:${server.address().port}`,
    options: async () => ({}),
  });
  return { requests, gateway: async () => ({ client }) };
}

function follow(cluster, options = {}) {
  const [reasons, told, stop] = [[], [], new AbortController()];
  const tell = (text) => text && told.push(text);
  const sink = { take: ({ record }) => reasons.push(record.data.reason), tell, wait: tell };
  const ended = followTrace(cluster, REF, { follow: true, signal: stop.signal, ...options }, sink);
  return { reasons, told, stop, ended };
}

it("resumes a cut stream after the last frame that arrived", async () => {
  const cluster = await startGateway([noticeFrame("Attached", 1), "cut"], [noticeFrame("Missed", 2), END]);
  const { reasons, told, ended } = follow(cluster);
  await ended;
  expect(reasons).toEqual(["Attached", "Missed"]);
  expect(cluster.requests.map(({ cursors }) => cursors)).toEqual([{}, { n1: cursor(1) }]);
  expect(told).toEqual([expect.stringMatching(/^Waiting for the tracegadget gateway/), "Reconnected."]);
});

it("reads a stopped trace's last results, and leaves another trace running", async () => {
  const last = [noticeFrame("Suspended"), noticeFrame("Missed", 1), END];
  const first = follow(await startGateway([noticeFrame("Ready")], last), { drain: async () => undefined });
  const second = follow(await startGateway([noticeFrame("Ready")]));
  await eventually(() => expect([first.reasons, second.reasons]).toEqual([["Ready"], ["Ready"]]));
  first.stop.abort();
  await first.ended;
  expect(first.reasons).toEqual(["Ready", "Missed"]);
  expect(await Promise.race([second.ended, Promise.resolve("running")])).toBe("running");
  second.stop.abort();
  await second.ended;
});

it("tries again after the API server's 404, and takes the gateway's for a deleted trace", async () => {
  const fromApiServer = ["404 page not found", { ...NOT_FOUND, reason: "NotFound", details: {} }];
  const { reasons, told, ended } = follow(
    await startGateway(...fromApiServer, [noticeFrame("Ready"), "cut"], NOT_FOUND),
  );
  await ended;
  expect([reasons, told.at(-1)]).toEqual([["Ready"], expect.stringMatching(/gc .* was deleted\.$/)]);
  await expect(follow(await startGateway(NOT_FOUND)).ended).rejects.toMatchObject({ code: "not-found" });
});
