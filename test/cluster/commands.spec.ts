import { expect, it } from "vitest";
import { parse } from "yaml";
import { collectionPath } from "../../crds/names.ts";
import { Cluster } from "../../plugin/cluster/cluster.ts";
import { CLUSTER_ENV, container, Namespace, nodeNames, pod, trace, tryKubectl } from "../support/cluster.ts";
import { INVALID_METADATA, VALID_METADATA } from "../support/metadata-cases.ts";
import { TRACEGADGET } from "../support/paths.ts";
import { eventually, succeed, temporaryFolder } from "../support/programs.ts";

const IDLE = pod("web", [container("app", ["sleep", "600"])], { labels: { app: "web" } });
const traceNames = async (shop) => (await shop.get("tg")).items.map(({ metadata }) => metadata.name);

it("run traces a workload, and removes its trace on Ctrl-C", async (context) => {
  const shop = await Namespace.create(context);
  await shop.kubectl(["apply", "-f", "examples/workloads.yaml"]);
  const run = shop.startPlugin("run", "trace-gc", "deploy/billing", "-o", "json");
  await run.until(/"type":"event"/);
  expect(await traceNames(shop)).toEqual([expect.stringMatching(/^trace-gc-/)]);
  expect((await run.stop()).code).toBe(0);
  expect(new Set(run.records.flatMap(({ k8s }) => k8s?.owner?.name ?? []))).toEqual(new Set(["billing"]));
  expect(await traceNames(shop)).toEqual([]);
});

it("a trace expires when its run is killed, but not while its run lives", async (context) => {
  const shop = await Namespace.create(context);
  const living = shop.startPlugin("run", "trace-exec", "--name", "living");
  await living.until(/no running container matches/);
  const killed = shop.startPlugin("run", "trace-exec", "--name", "killed");
  await killed.until(/no running container matches/);
  await killed.stop("SIGKILL");
  await eventually(async () => expect(await traceNames(shop)).toEqual(["living"]), 120_000);
  // The stream has been quiet for over a minute by now.
  await shop.startPods(IDLE);
  await living.until(/sleep 600/);
  expect(living.stderr).not.toContain("gateway");
});

it("a trace with a duration completes and keeps its results", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startPods(pod("busy", [container("app", "while :; do /bin/true; sleep 0.1; done")]));
  const run = await shop.plugin("run", "trace-exec", "busy", "--duration", "2s", "-o", "json");
  expect([run.code, run.events.length > 0, await traceNames(shop)]).toEqual([0, true, []]);

  expect(
    (await shop.plugin("run", "trace-exec", "--duration", "2s", "--detach", "--name", "short")).stdout,
  ).toBe("short\n");
  const followed = await shop.logs("short", "-f");
  const status = await shop.status("short");
  expect(status).toMatchObject({ phase: "Completed", containers: { traced: 1 } });
  expect(followed.events.length).toBeGreaterThan(0);
  await eventually(async () => expect((await shop.status("short")).events).toBe(followed.events.length));
  expect((await shop.logs("short")).events).toEqual(followed.events);
});

it("suspend stops the events and keeps the earlier ones", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startPods(IDLE);
  await shop.startTrace("exec", { gadget: "trace-exec" });
  await shop.exec("web", "/bin/true", "before");
  await shop.patchTrace("exec", { suspend: true });
  expect((await shop.status("exec")).phase).toBe("Suspended");
  await shop.exec("web", "/bin/true", "during");
  await shop.patchTrace("exec", { suspend: false });
  await shop.exec("web", "/bin/true", "after");
  expect((await shop.logs("exec")).events.map(({ data }) => data.args[1])).toEqual(["before", "after"]);
});

it("delivers or counts every open of a flood", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startPods(IDLE);
  await shop.startTrace("open", { gadget: "trace-open", bufferSize: "64Ki" });
  const live = shop.startPlugin("logs", "open", "-f", "-o", "json", "--fields", "path");
  await live.until(/"reason":"Ready"/);
  await shop.exec("web", "opener", "/flood", "200000");
  // Until the agent has emptied the ring, the next open would be lost too.
  await eventually(() => expect(live.events.length + live.lost).toBe(200_000));
  await shop.exec("web", "opener", "/last", "1");
  await live.until(/"\/last/);
  for (const logs of [live, await shop.logs("open", "--fields", "path")]) {
    expect(logs.lost).toBeGreaterThan(0);
    expect(new Set(logs.events.map(({ data }) => data.path)).size + logs.lost).toBe(200_001);
  }
  await eventually(async () => {
    const { events, lost } = await shop.status("open");
    expect(events + lost).toBe(200_001);
  });
});

it("--dry-run prints what kubectl apply takes", async (context) => {
  const shop = await Namespace.create(context);
  const { stdout } = await shop.plugin(
    "run",
    "trace-gc",
    "-l",
    "app=api",
    "--param",
    "minDuration=1ms",
    "--dry-run",
    "-o",
    "yaml",
  );
  expect(await traceNames(shop)).toEqual([]);
  await shop.kubectl(["apply", "-f", "-"], stdout);
  expect((await shop.get("tg", "trace-gc")).spec).toEqual(parse(stdout).spec);
});

it("--dry-run judges metadata as the API server does, and with =server asks it", async (context) => {
  const shop = await Namespace.create(context);
  const cluster = new Cluster({ kubeconfig: CLUSTER_ENV.KUBECONFIG });
  const verdicts = [];
  for (const given of [...VALID_METADATA, ...INVALID_METADATA]) {
    const metadata = { namespace: shop.name, ...(!given.generateName && { name: "t" }), ...given };
    const path = `${collectionPath(metadata.namespace)}?dryRun=All&fieldValidation=Strict`;
    const sent = cluster.send("POST", path, { ...trace("t", { gadget: "trace-exec" }), metadata });
    verdicts.push(await sent.then(Boolean, () => false));
  }
  expect(verdicts).toEqual([...VALID_METADATA.map(() => true), ...INVALID_METADATA.map(() => false)]);

  const dryRun = (...flags) => tryKubectl(["tracegadget", "run", "trace-exec", "--dry-run=server", ...flags]);
  expect(parse((await dryRun(`-n=${shop.name}`)).stdout).metadata.name).toBe("trace-exec");
  expect((await dryRun("-n", `${shop.name}-absent`)).stderr).toContain("not found");
  expect(await traceNames(shop)).toEqual([]);
});

it("names a misspelt pod, container, trace or administrator's gadget", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startPods(IDLE);
  await shop.plugin("run", "trace-exec", "--detach", "--name", "execs");
  for (const [args, code, message] of [
    [["run", "trace-gc", "wbe"], 2, /"wbe" not found in namespace .*; did you mean "web"\?/],
    [["run", "trace-gc", "web", "-c", "ap"], 2, /unknown container "ap"; did you mean "app"\?/],
    [["run", "test-cals"], 2, /^error: unknown gadget "test-cals"; did you mean "test-calls"\?/],
    [["logs", "exec"], 1, /did you mean "execs"\?/],
  ]) {
    const result = await shop.plugin(...args);
    expect([result.code, result.stderr]).toEqual([code, expect.stringMatching(message)]);
  }
});

it("doctor checks every node", async (context) => {
  const shop = await Namespace.create(context);
  const { code, stdout } = await shop.plugin("doctor", "--start-agents");
  expect([code, stdout]).toEqual([0, expect.stringMatching(/cluster +gateway +ok/)]);
  for (const node of await nodeNames()) expect(stdout).toMatch(new RegExp(`node ${node} +uprobes +ok`));
  expect(await traceNames(shop)).toEqual([]);
});

it("kubectl completes the plugin's pods and traces, and a recording keeps the pods' names", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startPods(IDLE);
  await shop.startTrace("execs", { gadget: "trace-exec" });
  const complete = async (...words) => (await tryKubectl(["__complete", "tracegadget", ...words])).lines;
  expect(await complete("logs", "-n", shop.name, "e")).toEqual(["execs", ":4"]);
  expect(await complete("gc", "--namespace", shop.name, "")).toContain(IDLE.metadata.name);

  await shop.exec(IDLE.metadata.name, "/bin/true");
  await eventually(async () => expect((await shop.logs("execs")).events).toHaveLength(1));
  const file = `${temporaryFolder()}/execs.rec`;
  const { events } = await shop.logs("execs", "--record", file);
  expect((await succeed([TRACEGADGET, "replay", file, "-o", "json"])).events).toEqual(events);
  expect(events[0].k8s).toMatchObject({ namespace: shop.name, podName: IDLE.metadata.name });
});
