// With the chart's default values, which the other cluster tests change.
import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, it } from "vitest";
import { installOrUpgrade } from "../platforms/support.ts";
import { componentPods, Namespace, uninstall, untilRegistered } from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";
import { longOrder, order, truthIn, untilStarted, warmUp, workAsTwin } from "./orders.ts";
import {
  expectReportedRightly,
  expectRightInPods,
  NODE_IN_POD,
  processesOf,
  startProfile,
  startShops,
} from "./pods.ts";
import { CXX, FIVE, FORKING, MUSL_C, RUST, runBy, SLEEPERS } from "./shops.ts";

const FIVE_IN_PODS = { ...FIVE, node: NODE_IN_POD };
const inOwnImage = (shop) => ({ ...shop, image: "localhost/tracegadget-stacks:1" });

beforeAll(async () => {
  await installOrUpgrade("--create-namespace", "--wait");
  await untilRegistered();
});

afterAll(() => uninstall());

/** The names of the processes in all agents' containers. */
async function agentsProcesses() {
  const containers = (await componentPods("agent")).flatMap(({ status }) => status.containerStatuses);
  expect(containers.map(({ restartCount }) => restartCount)).toEqual([0, 0]);
  return containers.flatMap(processesOf).map((pid) => readFileSync(`/proc/${pid}/comm`, "utf8").trim());
}

async function expectRightFromFirstSample(title, workers, trace) {
  for (const { name, shop, program, twin } of workers) {
    await Promise.all([order(program, longOrder(name)), workAsTwin(twin)]);
    await eventually(() => expect(truthIn(program.stdout, name).reports).toBe(shop === FORKING ? 4 : 1));
  }
  await expectReportedRightly(title, workers, trace);
}

it("has right stacks of pods that were running before the trace, and ends the unwinder with the last trace", async (context) => {
  const [shop, other] = [await Namespace.create(context), await Namespace.create(context)];
  const workers = await startShops(shop, "older", FIVE_IN_PODS);
  await startShops(other, "bystander", { c: FIVE.c });
  await startProfile(other, "profile-cpu");
  const trace = await startProfile(shop, "profile-cpu");
  const unwinders = async () => (await agentsProcesses()).filter((name) => name === "unwinder");
  const before = await unwinders();
  expect(before.length).toBeOneOf([1, 2]);

  await other.kubectl(["delete", "tg", "profile-cpu"]);
  await expectRightFromFirstSample((name) => `${name} | Pod, older | All`, workers, trace);
  await shop.kubectl(["delete", "tg", "profile-cpu"]);
  await eventually(async () => expect(await unwinders()).toEqual([]));
});

it("has right stacks of pods that start under the trace", async (context) => {
  const shop = await Namespace.create(context);
  const trace = await startProfile(shop, "profile-cpu");
  const workers = await startShops(shop, "newer", { ...FIVE_IN_PODS, forked: FORKING });
  await expectRightFromFirstSample((name) => `${name} | Pod, newer | All`, workers, trace);
});

it("has right stacks of builds for musl, of C++ and of Rust", async (context) => {
  const shop = await Namespace.create(context);
  const workers = await startShops(shop, "others", {
    "musl-c": inOwnImage(MUSL_C),
    "musl-java": inOwnImage(runBy(FIVE.java, "/jre/bin/java")),
    "musl-node": inOwnImage(runBy(NODE_IN_POD, "/node")),
    cxx: CXX,
    rust: inOwnImage(RUST),
  });
  const trace = await startProfile(shop, "profile-cpu");
  await expectRightInPods((name) => `${name} | Pod, older | Warm`, workers, trace);
});

it("has right stacks after a sampled Python execs another build", async (context) => {
  const shop = await Namespace.create(context);
  const [worker] = await startShops(shop, "execs", { python: FIVE.python });
  const trace = await startProfile(shop, "profile-cpu");
  await warmUp({ ...worker, name: "before" }, trace);
  worker.program.child.stdin.write("exec /workloads/python-shared\n");
  await worker.program.until(/^replacing/m);
  await untilStarted(worker.program);
  await expectRightInPods(() => "python that execs | Pod, older | Warm", [worker], trace);
});

it("has right stacks of the time that Java and Python sleep", async (context) => {
  const shop = await Namespace.create(context);
  const workers = await startShops(shop, "sleepers", SLEEPERS);
  const trace = await startProfile(shop, "profile-offcpu");
  await expectRightFromFirstSample((name) => `${name}, asleep | Pod, older | All`, workers, trace);
});
