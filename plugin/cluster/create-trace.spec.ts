// Against a fake API server, since a real one is not busy on demand.
import { expect, it, onTestFinished } from "vitest";
import { ApiError } from "../../kube/responses.ts";
import { encodeFrame } from "../../stream/frames.ts";
import { fakeCluster } from "../../test/support/fake-cluster.ts";
import { eventually, start } from "../../test/support/programs.ts";
import { keepAlive } from "./create-trace.ts";

/** Starts `run` against a server that asks for a pause of 50 seconds after each request with this method. */
async function runWhileBusyWith(busyMethod) {
  const methods = [];
  const command = await fakeCluster({
    stream(socket) {
      methods.push("stream");
      socket.send(encodeFrame({ kind: "live" }));
    },
    answer: ({ method }, response) =>
      methods.push(method) &&
      method === busyMethod &&
      response.writeHead(429, { "Retry-After": 50 }).end("busy"),
  });
  return { methods, program: start(command("run", "trace-exec")) };
}

it("says that it waits for a busy server, and stops waiting at Ctrl-C", async () => {
  const { methods, program } = await runWhileBusyWith("POST");
  await program.until(/Waiting for the API server, which asks for a pause: busy/);
  expect([(await program.stop()).code, methods]).toEqual([1, ["POST"]]);
});

it("does not sit out a long pause to remove its trace after Ctrl-C", async () => {
  const { methods, program } = await runWhileBusyWith("DELETE");
  await eventually(() => expect(methods).toContain("stream"));
  const { code, stderr } = await program.stop();
  expect([code, methods.filter((it) => it === "DELETE").length]).toEqual([0, 1]);
  expect(stderr).toMatch(/will expire by itself: busy/);
});

it("pauses its heartbeats as asked, but never for so long that the trace expires", async () => {
  const [timesMs, over] = [[], new AbortController()];
  onTestFinished(() => over.abort());
  const send = async () => {
    timesMs.push(performance.now());
    throw new ApiError(429, "busy", undefined, 3_600_000);
  };
  void keepAlive({ send }, { metadata: { name: "t" } }, over.signal, 50);
  await eventually(() => expect(timesMs.length).toBeGreaterThan(1), 30_000);
  expect(timesMs[1] - timesMs[0]).toBeGreaterThan(145);
});
