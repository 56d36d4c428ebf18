import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { expect, it } from "vitest";
import { container, kubectl, Namespace, nodeNames, pod } from "../support/cluster.ts";
import { accountOf, NUMBERED_TRACE, numberedPod } from "../support/numbered.ts";
import { eventually, temporaryFolder } from "../support/programs.ts";

/** A way to the API server whose present connections can be cut, or made to fall silent. */
async function startRelay({ onTestFinished }) {
  const config = JSON.parse(await kubectl(["config", "view", "--flatten", "--minify", "-o", "json"]));
  const { cluster } = config.clusters[0];
  const { hostname, port } = new URL(cluster.server);
  const sockets = new Set();
  const server = createServer((near) => {
    const far = connect(port, hostname);
    for (const socket of [near, far]) sockets.add(socket.on("error", () => undefined));
    near.pipe(far).pipe(near);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(() => server.close() && cut());
  Object.assign(cluster, {
    server: `https://127.0.0.1:${server.address().port}`,
    "tls-server-name": hostname === "127.0.0.1" ? undefined : hostname,
  });
  const kubeconfig = `${temporaryFolder()}/config`;
  writeFileSync(kubeconfig, JSON.stringify(config));
  const silence = () => {
    for (const socket of sockets) socket.unpipe();
  };
  return { kubeconfig, cut, silence };
}

it("resumes a stream that is cut, or that falls silent, with nothing missing or repeated", async (context) => {
  const [shop, relay, [node]] = [
    await Namespace.create(context),
    await startRelay(context),
    await nodeNames(),
  ];
  await shop.startTrace("exec", NUMBERED_TRACE);
  await shop.startPods(numberedPod(node));
  const live = shop.startPlugin("logs", "exec", "-f", "-o", "json", "--kubeconfig", relay.kubeconfig);
  await live.until(/"type":"event"/);
  for (const [index, fault] of [relay.cut, relay.silence].entries()) {
    fault();
    await eventually(() => expect(live.stderr.match(/Reconnected/g)).toHaveLength(index + 1), 120_000);
  }
  const { last } = accountOf(live.records, node);
  await eventually(() => expect(accountOf(live.records, node).last).toBeGreaterThan(last));
  expect([accountOf(live.records, node), live.lost]).toMatchObject([{ gaps: 0, faults: [] }, 0]);
});

it("serves one reader while another is stalled, and tells that one what it missed", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startPods(pod("web", [container("app", ["sleep", "600"])]));
  await shop.startTrace("open", { gadget: "trace-open", bufferSize: "16Mi" });
  const [healthy, stalled] = [0, 1].map(() =>
    shop.startPlugin("logs", "open", "-f", "-o", "json", "--fields", "fd"),
  );
  for (const reader of [healthy, stalled]) await reader.until(/"Ready"/);
  stalled.child.kill("SIGSTOP");
  // kubectl has become the plugin, so this stops the reader itself.
  context.onTestFinished(() => stalled.child.kill("SIGCONT"));

  // In pieces that fit the kernel's buffer and the replay buffer. Each of four TCP hops may hold 36 MiB, so 200 MB in all.
  for (let round = 1; round <= 25; round++) {
    await shop.exec("web", "opener", `/${"x".repeat(3900)}`, "2000");
    await eventually(() => expect(healthy.events).toHaveLength(round * 2000));
  }
  stalled.child.kill("SIGCONT");
  await eventually(() => {
    const { events, lost, code, stderr, notices } = stalled;
    if (events.length + lost !== 50_000)
      throw new Error(JSON.stringify({ events: events.length, lost, code, stderr, notices }));
  }, 120_000);
  expect([healthy.lost, stalled.lost > 0]).toEqual([0, true]);
});
