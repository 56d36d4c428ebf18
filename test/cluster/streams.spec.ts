import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer as createTlsServer, request } from "node:https";
import { connect, createServer } from "node:net";
import { connect as connectTls } from "node:tls";
import { expect, it } from "vitest";
import { STREAM_API_PATH } from "../../crds/names.ts";
import { Cluster } from "../../plugin/cluster/cluster.ts";
import { forwardedGateway } from "../../plugin/cluster/port-forward.ts";
import { refuseUpgrade } from "../../stream/socket.ts";
import { container, kubectl, Namespace, nodeNames, pod } from "../support/cluster.ts";
import { listen } from "../support/fake-cluster.ts";
import { certificates, kubeconfigOf, plugin } from "../support/logins.ts";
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

it("replays each trace whole when their replay buffers together are large enough to be compressed", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startPods(pod("web", [container("app", ["sleep", "600"])]));
  const names = ["first", "second"];
  for (const name of names) await shop.startTrace(name, { gadget: "trace-open" });
  // Each record holds its path twice, so each trace gets 12 MB, in pieces that fit the kernel's buffer.
  const prefixes = ["a", "b", "c", "d", "e", "f"].map((letter) => `/${letter.repeat(1000)}`);
  for (const prefix of prefixes) await shop.exec("web", "opener", prefix, "1000");
  const paths = prefixes.flatMap((prefix) =>
    Array.from({ length: 1000 }, (_, number) => `${prefix}/0/${number}`),
  );
  for (const name of names) {
    const { events, lost } = await shop.logs(name);
    const opened = events.map(({ data }) => data.path).filter((path) => path?.length > 1000);
    const firstWrong = opened.findIndex((path, index) => path !== paths[index]);
    expect([opened.length, firstWrong, lost]).toEqual([paths.length, -1, 0]);
  }
});

it("logs --tail and --since-time cut the events of all nodes exactly, and --follow goes on from there", async (context) => {
  const [shop, nodes] = [await Namespace.create(context), await nodeNames()];
  await shop.startTrace("exec", NUMBERED_TRACE);
  await shop.startPods(...nodes.map(numberedPod));
  const logs = (...flags) => shop.logs("exec", ...flags).then(({ events }) => events);
  const lastNumbers = (records) => nodes.map((node) => accountOf(records, node).last);
  await eventually(async () => expect(Math.min(...lastNumbers(await logs()))).toBeGreaterThan(5));
  const follower = shop.startPlugin("logs", "exec", "-f", "--tail=3", "-o", "json");
  await eventually(() => expect(follower.events.length).toBeGreaterThan(15));
  await shop.patchTrace("exec", { suspend: true });

  const all = await logs();
  expect(await logs("--tail", "7")).toEqual(all.slice(-7));
  expect(await logs("--tail", "0")).toEqual([]);
  expect(await logs("--since-time", all.at(-9).time)).toEqual(all.slice(-9));
  await eventually(() => expect(lastNumbers(follower.events)).toEqual(lastNumbers(all)));
  for (const node of nodes) {
    const [followed, own] = [follower.events, all].map((events) =>
      events.filter(({ k8s }) => k8s.node === node),
    );
    expect(followed).toEqual(own.slice(-followed.length));
  }
  expect(follower.events.length).toBeLessThan(all.length);
});

/**
 * A way to the API server that injects faults. Its certificate comes from an intermediate CA, and it refuses each
 * kind of request once with a 401 and once with a 429.
 */
async function startDifficultFront() {
  const { clusters, users } = JSON.parse(
    await kubectl(["config", "view", "--flatten", "--minify", "-o", "json"]),
  );
  const [{ cluster }, { user }, { pem, base64 }] = [clusters[0], users[0], await certificates()];
  const { hostname: host, port } = new URL(cluster.server);
  const [ca, cert, key] = [
    cluster["certificate-authority-data"],
    user["client-certificate-data"],
    user["client-key-data"],
  ].map(atob);
  const onward = { host, port, ca, cert, key };
  const faults = new Map();
  const nextFault = ({ method, url, headers }) => {
    delete headers.authorization;
    const kind = `${method} ${url.split("?")[0]}`;
    return faults
      .set(kind, faults.get(kind) ?? [401, 429])
      .get(kind)
      .shift();
  };
  const server = createTlsServer({ cert: pem.server, key: pem.key }, (asked, response) => {
    const [fault, { method, url: path, headers }] = [nextFault(asked), asked];
    if (fault) return void response.writeHead(fault, { "Retry-After": "0" }).end();
    asked.pipe(
      request({ ...onward, method, path, headers }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode)),
      ),
    );
  }).on("upgrade", (asked, near) => {
    near.on("error", () => undefined);
    const fault = nextFault(asked);
    if (fault) return refuseUpgrade(near, fault, {}, { "Retry-After": "0" });
    const far = connectTls(onward).on("error", () => undefined);
    const lines = Object.entries(asked.headers).map(([name, value]) => `${name}: ${value}\r\n`);
    far.write(`GET ${asked.url} HTTP/1.1\r\n${lines.join("")}\r\n`);
    near
      .on("close", () => far.destroy())
      .pipe(far)
      .pipe(near);
  });
  const front = {
    server: `https://127.0.0.1:${await listen(server)}`,
    "certificate-authority-data": base64.issuer,
  };
  const kubeconfig = `${temporaryFolder()}/config`;
  writeFileSync(kubeconfig, JSON.stringify(kubeconfigOf(front, plugin('"token": "$$"'))));
  return { kubeconfig, kinds: () => [...faults.keys()].join("\n") };
}

it("traces and port-forwards with an intermediate CA, through a 401 and a 429 for each request", async (context) => {
  const [shop, { kubeconfig, kinds }] = [await Namespace.create(context), await startDifficultFront()];
  const run = shop.startPlugin("run", "trace-exec", "--kubeconfig", kubeconfig);
  await run.until(/no running container matches/);
  expect([(await run.stop()).code, (await shop.get("tg")).items]).toEqual([0, []]);
  expect(run.stderr).not.toContain("gateway");

  const forwarded = forwardedGateway(await new Cluster({ kubeconfig }).client());
  expect((await forwarded.get(`${STREAM_API_PATH}/nodechecks`)).items).toHaveLength(
    (await nodeNames()).length,
  );
  expect(kinds()).toMatch(/^POST .*\/log$.*^DELETE .*\/portforward$/ms);
});
