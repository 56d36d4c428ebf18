// The engine for gadgets: a manifest, and a BPF object that was built against bpf/tracegadget.h.
import { setImmediate } from "node:timers/promises";
import type { ParamSpec } from "../../../catalogue/manifest.ts";
import { liveParamsOf, type Params } from "../../../catalogue/params.ts";
import { activeTargets, programsOf } from "../../../catalogue/targets.ts";
import type { PlanFor, TracePlan } from "../../../catalogue/trace-plan.ts";
import type { Ranking } from "../../../stream/schema.ts";
import { aggregatesOf } from "../../abi/aggregates.ts";
import { Decoding } from "../../abi/decoding.ts";
import { eventSchema } from "../../abi/event-schema.ts";
import { prepareKernelFilter } from "../../abi/kernel-filter.ts";
import { MAPS, VARIABLES } from "../../abi/names.ts";
import { configureSelection } from "../../abi/selection-map.ts";
import type { FileSearch } from "../../attach/uprobes/file-search.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { cgroupIdOf } from "../../linux/cgroups/hierarchy.ts";
import { native } from "../../linux/native/native.ts";
import { returnPolicy } from "../../sites/kernel-trials.ts";
import { CoverageKeeper } from "../../trace/coverage.ts";
import { Delivery } from "../common/delivery.ts";
import type { EngineContext, RunningTrace } from "../common/engine.ts";
import { loadObject, openObject } from "../common/load-object.ts";
import { checkAgreement } from "./check-object.ts";
import { chooseBatching } from "./choose-batching.ts";
import { FileProbes } from "./file-probes.ts";
import { IoUringWatch } from "./io-uring-watch.ts";
import { KernelHooks } from "./kernel-hooks.ts";
import { SelfCheck } from "./self-check.ts";
import { prepareStacks } from "./stacks.ts";

function setParams(object: BpfObject, specs: [string, ParamSpec][], params: Params): void {
  for (const [name, { variable }] of specs) {
    const value = params[name];
    if (variable && value !== undefined) object.setVariable(variable, value);
  }
}

function setConstants(object: BpfObject, { gadget, params }: TracePlan, { scope }: EngineContext): void {
  object.setVariable(VARIABLES.pageBytes, native.pageBytes);
  object.setVariable(VARIABLES.nodeCgroup, cgroupIdOf(scope.hierarchy.path));
  if (gadget.manifest.totals?.userStack)
    object.setVariable(VARIABLES.wantsKernelStacks, params.kernelStack === true);
  setParams(object, Object.entries(gadget.manifest.params), params);
}

/** A snapshot's rows come from many nodes, so the reader sorts them, and the schema tells it how. */
function rankingOf({ gadget, params: { sort, top } }: TracePlan): Ranking | undefined {
  const isAsked = gadget.manifest.snapshot.length > 0 && (sort !== "time" || top !== 0);
  return isAsked ? { by: String(sort), top: Number(top) } : undefined;
}

function fileSearchOf(
  object: BpfObject,
  plan: TracePlan,
  observe: FileSearch["observe"],
  { scope, node, resources }: EngineContext,
): FileSearch {
  const probes = new FileProbes(object, returnPolicy(plan.unsafe), async (gate) => {
    configureSelection(gate, scope, await node.ownProcess());
    gate.shareMap(MAPS.selection, object);
  });
  resources.defer(() => probes.close());
  return {
    targets: activeTargets(plan.gadget.manifest, plan.params),
    placement: plan.probePlacement,
    planner: (elf, target) => probes.plan(elf, target),
    observe,
  };
}

export async function startGadget(plan: PlanFor<"gadget">, context: EngineContext): Promise<RunningTrace> {
  const { manifest } = plan.gadget;
  const object = openObject(plan, context);
  checkAgreement(object, manifest);
  const schema = { ...eventSchema(object.btf, manifest), ranking: rankingOf(plan) };
  setConstants(object, plan, context);

  const hooks = new KernelHooks(object, plan, context);
  const stacks = await prepareStacks(object, plan, context);
  const search = fileSearchOf(object, plan, stacks?.observe, context);
  const used = programsOf(search.targets).union(hooks.programs);
  for (const program of object.sections.keys()) if (!used.has(program)) object.skipProgram(program);
  chooseBatching(object, search);
  const poll = manifest.poll.length > 0 ? () => hooks.poll() : undefined;
  const decoding = manifest.decoder && new Decoding(manifest.decoder, object.btf, manifest, context);
  const counters = aggregatesOf(object, plan, context, { ...stacks, decoded: decoding?.totals, poll });
  const setKernelFilter = plan.filter && !decoding ? prepareKernelFilter(object, schema) : undefined;

  const ioUring = hooks.missesIoUring.length > 0 ? new IoUringWatch(hooks.missesIoUring, context) : undefined;
  // The gadget takes longer to load, so the watch is opened only once the gadget is with the verifier.
  const watching = ioUring && setImmediate().then(() => ioUring.start());
  const loaded = await loadObject(object, plan, search, context).finally(() => watching);
  setKernelFilter?.(plan.filter);
  await stacks?.start();
  const selfCheck = object.hasMap(MAPS.tallies)
    ? loaded.finder && new SelfCheck(object, loaded.finder, context)
    : undefined;
  const coverage = new CoverageKeeper(
    context,
    [loaded.finder, hooks.perContainer, selfCheck, ioUring, decoding?.notices],
    hooks.chosen,
  );
  coverage.followScope();
  context.resources.defer(() => selfCheck?.finish());
  context.resources.defer(() => ioUring?.finish());
  const tickProgram = manifest.tick;
  const tick = tickProgram ? (isLast: boolean) => object.run(tickProgram, BigInt(isLast)) : undefined;
  const delivery = new Delivery(loaded, plan, { schema, counters, decoding, tick }, context);
  await delivery.start(() => hooks.attach((batch) => delivery.router.route(batch)));
  context.resources.defer(() => selfCheck?.stopPolling());
  coverage.announce();
  return {
    coverage,
    adjust({ filter, params }) {
      delivery.router.setFilter(filter);
      setKernelFilter?.(filter);
      setParams(object, liveParamsOf(manifest), params);
      delivery.tickSoon();
    },
    setPeriod: (period) => delivery.setPeriod(period),
    flush: () => delivery.flush(),
  };
}
