import { execFileSync } from "node:child_process";
import { expect, it } from "vitest";
import { CGROUPFS, FakePod, startNode } from "../support/fake-kubelet.ts";
import { ownCopy } from "../support/leaderless.ts";
import { inCgroup, removeCgroup } from "../support/local-tracing.ts";
import { eventually, start } from "../support/programs.ts";

const WAYS_OUT = {
  unlabelled({ pod }) {
    pod.metadata.labels = {};
    pod.publish();
  },
  deleted: ({ pod }) => pod.node.index.update(undefined, pod.published),
  async ended({ pod, program, cgroup }) {
    await program.stop();
    removeCgroup(cgroup);
    pod.node.index.tree.refresh();
    // This happens two minutes later, which may still be within a long interval.
    pod.node.index.tree.forget(Number.POSITIVE_INFINITY, new Set());
    pod.node.scope.update();
  },
};

async function startPod(node, name, path) {
  const pod = new FakePod(node, name);
  const cgroup = pod.start("app");
  const program = start(inCgroup(cgroup, [path]));
  await program.until(/ready/);
  await eventually(() => expect(node.tracer.coverage().containers.waiting).toBe(0));
  return { pod, cgroup, program };
}

function countsByContainer({ frames }) {
  const counts = {};
  for (const { origin, rows } of frames.flatMap(({ summary }) => summary?.parts ?? [])) {
    const name = `${origin.k8s.podName}/${origin.k8s.containerName}`;
    counts[name] = rows.reduce((sum, [, count]) => sum + count, counts[name] ?? 0);
  }
  return counts;
}

it.each(["its interval", "the trace"])(
  "sends a departed container's last counts when %s ends",
  async (end) => {
    const path = ownCopy("leaderless");
    const node = await startNode(CGROUPFS, 2, {
      gadget: undefined,
      argdist: [`-H p:${path}:serve(int n):int:n`],
    });
    const pods = [];
    for (const [name, leave] of Object.entries(WAYS_OUT)) {
      const running = await startPod(node, name, path);
      await running.program.ask("serve 5");
      await leave(running);
      pods.push(running);
    }
    await pods[0].program.ask("serve 100");
    if (end === "the trace") await node.tracer.stop();
    else node.tracer.setPeriod({ startMs: Date.now() - 900, endMs: Number.POSITIVE_INFINITY });
    await eventually(() => expect(countsByContainer(node)).not.toEqual({}));
    expect(countsByContainer(node)).toEqual({ "unlabelled/app": 5, "deleted/app": 5, "ended/app": 5 });
    expect(node.records.filter(({ type }) => type === "lost")).toEqual([]);
  },
);

it("keeps the events that were still being formatted when their container was deselected", async () => {
  const path = ownCopy("leaderless");
  const node = await startNode(CGROUPFS, 2, { gadget: undefined, trace: [`p:${path}:serve "%d", arg1`] });
  const running = await startPod(node, "pod", path);
  // Nothing is awaited between the calls and the deselection, so the events cannot have been routed yet.
  execFileSync("env", inCgroup(running.cgroup, [path, "brief"]));
  node.tracer.flush();
  WAYS_OUT.unlabelled(running);
  await node.tracer.stop();
  expect(node.records.filter(({ type }) => type === "event")).toMatchObject([
    { k8s: { podName: "pod" }, data: { message: "1" } },
  ]);
});
