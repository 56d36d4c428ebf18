// trace-gc on Debian's JVM and Python, and on Go and Node, in a guest, whose kernel is older than ours and may be of another architecture.
import { expect } from "vitest";
import { pythonStats, statsOfEvents } from "../support/gc-truth.ts";
import { dataOfKind, totalNs } from "../support/go-gc.ts";
import { expectLoggedEvents, javaCommand } from "../support/jvm-gc.ts";
import { loggedPauses, summaryOfEvent, summaryOfLine } from "../support/node-gc.ts";
import { ROOT, workload } from "../support/paths.ts";
import { succeed } from "../support/programs.ts";
import { fetchFolder } from "./boot.ts";

const WITHOUT_PROBES = ["--remove-section", ".note.stapsdt"];
const JVM_FOLDERS = { usdt: "server", symbol: "symbols", located: "stripped" };
const PYTHONS = { usdt: "python3.11", located: "python3.11-stripped" };
const TRACE = "tracegadget run trace-gc --local -o json --param safepoints=true --";

export async function runtimeFiles(folder, arch) {
  const objcopy = arch === "arm64" ? "aarch64-linux-gnu-objcopy" : "objcopy";
  const [jre, system] = [await fetchFolder(arch, "jre"), await fetchFolder(arch, "system")];
  const library = `${jre}/lib/server/libjvm.so`;
  await succeed([objcopy, ...WITHOUT_PROBES, library, `${folder}/symbols`]);
  await succeed([objcopy, ...WITHOUT_PROBES, "--strip-all", library, `${folder}/stripped`]);
  await succeed([
    objcopy,
    ...WITHOUT_PROBES,
    "--strip-all",
    `${system}/usr/bin/python3.11`,
    `${folder}/python`,
  ]);
  return {
    "/jre": jre,
    "/jre/lib/symbols/libjvm.so": `${folder}/symbols`,
    "/jre/lib/stripped/libjvm.so": `${folder}/stripped`,
    [workload("GcLoad.class")]: workload("GcLoad.class"),
    "/usr/bin/python3.11-stripped": `${folder}/python`,
    "/collect-go": workload(`go-symbols-${arch}`),
    "/collect.py": `${ROOT}/test/vm/collect.py`,
  };
}

const jvmOf = (source) => ({
  java: ["/jre/bin/java", `-XXaltjvm=${JVM_FOLDERS[source]}`, "-Xshare:off"],
  release: 17,
  collector: source === "usdt" ? "G1" : "Serial",
});

// The command's cgroup is made below the plugin's, so the quota is an ancestor's.
const THROTTLED = `
  cd /sys/fs/cgroup; echo +cpu >cgroup.subtree_control; mkdir limited
  (echo 0 >limited/cgroup.procs; ${TRACE} python3.11 -S /collect.py /sys/fs/cgroup/limited) 2>/tmp/printed; cat /tmp/printed`;

export const RUNTIME_STEPS = {
  ...Object.fromEntries(
    Object.keys(JVM_FOLDERS).map((source) => [
      `jvm-${source}`,
      `set -f; ${TRACE} ${javaCommand(jvmOf(source), "/tmp/gc.log").join(" ")} && cat /tmp/gc.log`,
    ]),
  ),
  ...Object.fromEntries(
    Object.entries(PYTHONS).map(([source, python]) => [
      `python-${source}`,
      `${TRACE} ${python} -S /collect.py 2>/tmp/printed; cat /tmp/printed`,
    ]),
  ),
  go: `echo far | ${TRACE} /collect-go 2>/tmp/printed; cat /tmp/printed`,
  node: `${TRACE} node --expose-gc --trace-gc -e 'gc({type: "minor"}); gc()' 2>/tmp/printed; cat /tmp/printed`,
  throttled: THROTTLED,
};

function traceOf({ code, output, events }) {
  expect(code && output.slice(-3000)).toBe(0);
  const records = output.match(/^\{"type".*/gm).map((line) => JSON.parse(line));
  return { records, events, notices: records.filter(({ type }) => type === "notice") };
}

function expectGoHolds(step) {
  const pauses = dataOfKind(traceOf(step), "pause");
  const truth = JSON.parse(/^\{(?!"type").*\}$/m.exec(step.output)[0]);
  expect([pauses.length, totalNs(pauses), step.lost]).toEqual([truth.pauses, truth.pauseTotalNs, []]);
}

function expectNodeHolds(step) {
  const logged = loggedPauses(`${step.output.match(/^\[\d+:0x.*/gm).join("\n")}\n`);
  expect([traceOf(step).events.map(summaryOfEvent), step.lost]).toEqual([logged.map(summaryOfLine), []]);
}

export function expectRuntimesHold(steps) {
  expectGoHolds(steps.go);
  expectNodeHolds(steps.node);
  for (const source of Object.keys(JVM_FOLDERS)) {
    const step = steps[`jvm-${source}`];
    expectLoggedEvents({ ...jvmOf(source), trace: traceOf(step), log: step.output }, source);
  }
  for (const source of Object.keys(PYTHONS)) {
    const step = steps[`python-${source}`];
    const { events } = traceOf(step);
    expect([statsOfEvents(events), step.lost]).toEqual([pythonStats(step.output), []]);
    expect(events.at(-1).data).toMatchObject({
      source,
      trigger: expect.stringMatching(/^\/collect\.py:\d+ in <module>$/),
    });
  }
  const { data } = traceOf(steps.throttled).events.at(-1);
  const countedNs = 1000 * /^throttled_usec (\d+)/m.exec(steps.throttled.output)[1];
  expect(data.cpuLimitMillicores).toBe(200);
  // The plugin shares the quota, so the kernel counts holds before and after the pause too. With one CPU, those
  // cannot outlast the time that the quota was set outside of the pause.
  const outsideNs = /^limited_ns (\d+)/m.exec(steps.throttled.output)[1] - data.durationNs;
  expect(data.throttledNs).toBeGreaterThan(Math.max(0, countedNs * 0.99 - outsideNs));
  expect(data.throttledNs).toBeLessThanOrEqual(Math.min(countedNs * 1.01, data.durationNs));
}
