// The engine in this process, as in an agent that starts and stops trace after trace.
import { readdirSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { Tracer } from "../../agent/engines/tracer.ts";
import { cgroupScope } from "../../agent/local/local-scope.ts";
import { TraceLog } from "../../agent/trace/trace-log.ts";
import { findGadget } from "../../catalogue/catalogue.ts";
import { onlySummarises } from "../../catalogue/summaries.ts";
import { planTrace } from "../../catalogue/trace-plan.ts";
import { bpfObjectsOf, stillLoaded } from "../support/bpf-objects.ts";
import { makeCgroup } from "../support/local-tracing.ts";
import { workload } from "../support/paths.ts";
import { eventually, start } from "../support/programs.ts";

const ROUNDS = process.env.SOAK ? 50 : 1;
// Those for a cluster only reach beyond our cgroup, so the VM runs them.
const GADGETS = readdirSync("gadgets").filter((name) => !findGadget(name).manifest.clusterOnly);

const descriptors = () => readdirSync("/proc/self/fd").length;

it(`leaves no program, map, link or descriptor after ${ROUNDS} of each gadget`, {
  timeout: ROUNDS * 240_000,
}, async () => {
  const cgroup = makeCgroup();
  const program = start(["unshare", "--net", workload("leaky")]);
  await program.until(/ready/);
  writeFileSync(`${cgroup}/cgroup.procs`, String(program.child.pid));
  const cycle = async (gadget) => {
    // With a filter the verifier sees more of each program than in the gadgets' own tests.
    const filter = onlySummarises(findGadget(gadget).manifest) ? undefined : "proc.pid > 1";
    const tracer = await Tracer.start(
      await planTrace({ gadget, filter }),
      cgroupScope(cgroup),
      new TraceLog("test"),
    );
    const held = bpfObjectsOf(process.pid);
    await tracer.stop();
    return held;
  };
  // Node opens a few descriptors of its own on first use.
  await cycle("trace-exec");
  const baseline = descriptors();
  const lastHeld = [];
  for (const gadget of GADGETS) {
    let held;
    for (let round = 0; round < ROUNDS; round++) held = await cycle(gadget);
    expect(held.length).toBeGreaterThan(3);
    expect({ gadget, held: bpfObjectsOf(process.pid), descriptors: descriptors() }).toEqual({
      gadget,
      held: [],
      descriptors: baseline,
    });
    lastHeld.push(...held);
  }
  await eventually(async () => expect(await stillLoaded(lastHeld)).toEqual([]));
});
