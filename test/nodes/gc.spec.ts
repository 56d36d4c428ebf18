// The main job, with the chart's default values.
import { expect, it } from "vitest";
import { container, Namespace, trace } from "../support/cluster.ts";
import { collectionsIn, pythonStats, statsOfEvents } from "../support/gc-truth.ts";
import { loggedSafepoints } from "../support/jvm-log.ts";
import {
  AS_USER,
  eventsOf,
  KINDS,
  NODE,
  nodePod,
  patiently,
  printed,
  startPods,
  untilTraced,
} from "./node.ts";

const COMMANDS = {
  java: "java -Xmx96m -XX:+UseG1GC -XX:TieredStopAtLevel=1 -Xlog:gc,safepoint -cp /workloads GcLoad",
  python: "python3 /workloads/gc_load.py",
};
/** What the events add up to, and what the runtime itself printed. */
const COUNTS = {
  java: (events, output) => [
    collectionsIn(events),
    loggedSafepoints(output).flatMap(({ pauses }) => pauses).length,
  ],
  python: (events, output) => [statsOfEvents(events), pythonStats(output)],
};
const labels = { app: "api" };

/** The load runs once something is written to /tmp/go. */
const gated = (language) => [
  container("app", `mkfifo /tmp/go; ${COMMANDS[language]} gated <>/tmp/go; echo finished; exec sleep 3600`),
];

it("passes doctor", async (context) => {
  const shop = await Namespace.create(context);
  // doctor gives an agent a minute to start, which is too little under emulation.
  await shop.apply(trace("exec", { gadget: "trace-exec" }));
  const checks = await patiently(async () => {
    const own = JSON.parse((await shop.plugin("doctor", "-o", "json")).stdout);
    expect(own).toContainEqual(expect.objectContaining({ subject: `node ${NODE}`, name: "pods" }));
    return own;
  });
  expect(checks.filter(({ ok }) => !ok)).toEqual([]);
  const details = checks.filter(({ subject }) => subject === `node ${NODE}`).map(({ detail }) => detail);
  expect(details).toContain("selecting by cgroup v2");
  expect(details.join("\n")).toMatch(/some gadgets hook only the calls that they want/);
  expect(details.join("\n")).toMatch(/^has BTF, .*bpf_loop/m);
});

it("reports each collection of a JVM and of Python exactly once, and none of an unselected twin", async (context) => {
  const shop = await Namespace.create(context);
  // Each language gets both runtimes, and runs both with and without a user namespace.
  const languages = { runc: "python", "runc-userns": "java", crun: "java", "crun-userns": "python" };
  const selected = KINDS.map(({ name, spec }) =>
    nodePod(name, gated(languages[name]), { ...spec, ...AS_USER, labels }),
  );
  const names = ["twin", ...Object.keys(languages)];
  await startPods(shop, ...selected, nodePod("twin", gated("python"), { hostUsers: false }));
  for (const name of names) await printed(shop, name, "waiting");
  await shop.apply(trace("gc", { gadget: "trace-gc", selector: { matchLabels: labels } }));
  await untilTraced(shop, "gc", selected.length);

  const output = {};
  for (const name of names) {
    await shop.exec(name, "sh", "-c", "echo >/tmp/go");
    output[name] = (await printed(shop, name, "finished")).split("waiting")[1];
  }
  const logs = await patiently(() => shop.logs("gc"));
  for (const [name, language] of Object.entries(languages)) {
    const events = eventsOf(logs, name);
    const [seen, counted] = COUNTS[language](events, output[name]);
    expect(seen).toEqual(counted);
    expect(events.length).toBeGreaterThan(5);
  }
  expect([eventsOf(logs, "twin"), logs.lost]).toEqual([[], 0]);
  expect(new Set(logs.events.map(({ k8s, proc }) => `${k8s.node} ${proc.uid}`))).toEqual(
    new Set([`${NODE} 1000`]),
  );
});
