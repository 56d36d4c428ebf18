import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { expect, it, onTestFinished, vi } from "vitest";
import { inCgroup, makeCgroup, startTrace } from "../../test/support/local-tracing.ts";
import { ROOT, workload } from "../../test/support/paths.ts";
import { start, temporaryFolder } from "../../test/support/programs.ts";
import { countOf, unexplainedValues } from "../../test/support/summaries.ts";

const [READS, WRITES] = ["Reads in microseconds", "Writes in microseconds"];

/** No independent clock sees inside a request, so the only lower bound is that no disk is this quick. */
const QUICKEST_NS = 2000;

/** Traces 300 reads and 200 writes, while an unselected twin makes as many. Gives the time of each call. */
async function traceDisk(gadget) {
  // /tmp may be in memory.
  const [cgroup, command] = [makeCgroup(), [workload("disk"), "/var/tmp"]];
  const programs = [start(inCgroup(cgroup, command)), start(command)];
  for (const program of programs) await program.until(/ready/);
  const trace = await startTrace(gadget, ["--cgroup", cgroup]);
  const askBoth = async (line) => JSON.parse((await Promise.all(programs.map((it) => it.ask(line))))[0]);
  const callsNs = { [READS]: await askBoth("read 300"), [WRITES]: await askBoth("write 200") };
  const { summaries, lost } = await trace.stop();
  return { summaries, lost, callsNs };
}

/** Installs the built gadget under another name, with a manifest that leaves its completion hook unused. */
function gadgetThatMissesCompletions() {
  const [folder, name] = [temporaryFolder(), "deaf-blockio"];
  const manifest = `${folder}/${name}/gadget.yaml`;
  cpSync(`${ROOT}/build/gadgets/profile-blockio`, `${folder}/${name}`, { recursive: true });
  // Of a hook's methods, only the first is loaded.
  const methods = "[{name: used, programs: [issued]}, {name: unused, programs: [completed]}]";
  const text = readFileSync(manifest, "utf8").replace("name: profile-blockio", `name: ${name}`);
  writeFileSync(manifest, `${text}hooks: [{name: block, methods: ${methods}}]\n`);
  vi.stubEnv("TRACEGADGET_GADGET_PATH", folder);
  onTestFinished(() => vi.unstubAllEnvs());
  return name;
}

it("times, or counts as lost, each read and write of the selected process, within the call that made it", async () => {
  const { summaries, lost, callsNs } = await traceDisk("profile-blockio");

  expect(countOf(summaries) + lost).toBe(300 + 200);
  for (const label of [READS, WRITES]) {
    const ranges = callsNs[label].map((ns) => [QUICKEST_NS, ns]);
    expect(unexplainedValues(summaries, label, ranges)).toEqual([]);
    // Some kernels skip any number of completions. The VM tests, whose kernels skip none, allow no loss.
    expect(countOf(summaries, label)).toBeGreaterThan(0);
  }
});

it("counts each request whose completion it missed as lost, up to the trace's last", async () => {
  const { summaries, lost } = await traceDisk(gadgetThatMissesCompletions());

  expect({ timed: countOf(summaries), lost }).toEqual({ timed: 0, lost: 300 + 200 });
});
