// Runs gadgets in a VM, with the agent's engine in a private cgroup namespace, and judges each by its case.

import { expect } from "vitest";
import { ROOT } from "../support/paths.ts";
import { countOf } from "../support/summaries.ts";
import { boot, guestProgram, parseOutput } from "./boot.ts";
import { CASES } from "./cases.ts";
import { expectedOn, MACHINES } from "./expected.ts";

const AGENT_POD = "99999999-0000-0000-0000-000000000000";

export async function catalogueFiles(folder) {
  return {
    ...(await guestProgram(folder, "catalogue-guest")),
    "/pod.py": `${ROOT}/test/vm/pod.py`,
    "/callee.bpf.o": `${ROOT}/build/test/vm/callee.bpf.o`,
  };
}

/** As in the chart, the node's cgroups are at /host/cgroup. An emulated unwinder needs the deadlines of a slow machine. */
export const catalogueStep = (gadgets) => `
  mkdir -p /host/cgroup; mount --rbind /sys/fs/cgroup /host/cgroup
  dd if=/dev/zero of=/tmp/disk bs=1M count=1 2>/dev/null; losetup /dev/loop0 /tmp/disk
  own=$(ls -d /host/cgroup/pids 2>/dev/null || echo /host/cgroup)/kubepods.slice/kubepods-pod${AGENT_POD.replaceAll("-", "_")}.slice/agent
  mkdir -p $own; echo 0 >$own/cgroup.procs
  export POD_UID=${AGENT_POD} TRACEGADGET_GADGET_PATH=/opt/tracegadget/build/examples/gadgets
  export TRACEGADGET_UNWINDER_START_SECONDS=900
  /usr/bin/unshare --cgroup node /opt/tracegadget/build/catalogue-guest.js ${gadgets.join(" ")}`;

/** The guest's output, by gadget. */
export function resultsIn({ code, output }) {
  expect(code && output.slice(-3000)).toBe(0);
  return Object.fromEntries(
    output
      .split(/^## /m)
      .slice(1)
      .map((text) => {
        const [title, ...lines] = text.split("\n");
        const coverage = JSON.parse(/^coverage (.*)/m.exec(text)?.[1] ?? "null");
        const refusal = /^refused (.*)/m.exec(text)?.[1] ?? coverage.problems[0]?.message;
        return [title, { ...parseOutput(lines), coverage, refusal }];
      }),
  );
}

/** Boots a machine for these gadgets alone. */
export async function runCases(machine, gadgets) {
  const steps = { catalogue: catalogueStep(gadgets) };
  return resultsIn((await boot({ ...MACHINES[machine], files: catalogueFiles, steps })).catalogue);
}

function expectEvents({ events: all, some, hooks, text }, { events }) {
  const data = events.map((event) => event.data);
  for (const { k8s } of events) expect(k8s).toMatchObject({ podName: "selected", containerName: "app" });
  if (all) expect(data).toMatchObject(all);
  if (some) expect(data).toContainEqual(expect.objectContaining(some));
  if (hooks) expect(data.map(({ hook, mode }) => `${hook} ${mode}`).sort()).toEqual(hooks);
  if (text) expect(data).toEqual([{ text: expect.stringMatching(text) }]);
}

function expectSummaries({ rows, counts = {}, total, least, frame }, { summaries }) {
  const found = summaries.flatMap(({ data }) => data.rows ?? []);
  for (const { key } of found) expect(key[1]).toBe("selected");
  if (rows) expect(found.map(({ key, count }) => [key.at(-1), count]).sort()).toEqual(rows.toSorted());
  for (const [label, count] of Object.entries(counts)) expect(countOf(summaries, label)).toBe(count);
  if (total) expect(countOf(summaries)).toBe(total);
  if (least) expect(countOf(summaries)).toBeGreaterThanOrEqual(least);
  if (frame) expect(found.map(({ key }) => key.at(-1).join(" ")).join("\n")).toMatch(frame);
}

/** Throws unless the gadget gave the right results on this machine, or the very refusal that is expected there. */
export function expectCaseHolds(machine, gadget, result) {
  const { refusal, method } = expectedOn(machine, gadget);
  if (refusal) return expect(result.refusal).toMatch(refusal.message);
  expect([result.refusal, result.lost]).toEqual([undefined, []]);
  expectEvents(CASES[gadget], result);
  expectSummaries(CASES[gadget], result);
  expect(result.coverage.attachments.map((attachment) => attachment.method)).toEqual(method ? [method] : []);
}
