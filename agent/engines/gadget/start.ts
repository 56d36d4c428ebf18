// The agent's side of bpf/tracegadget.h: all that it assumes about a gadget's object.

import type { ParamSpec } from "../../../catalogue/manifest.ts";
import { liveParamsOf, type Params } from "../../../catalogue/params.ts";
import { activeTargets, programsOf } from "../../../catalogue/targets.ts";
import type { TracePlan } from "../../../catalogue/trace-plan.ts";
import type { Ranking } from "../../../stream/schema.ts";
import { aggregatesOf } from "../../abi/aggregates.ts";
import type { Surroundings } from "../../abi/counters.ts";
import { eventSchema } from "../../abi/event-schema.ts";
import { prepareKernelFilter } from "../../abi/kernel-filter.ts";
import { MAPS, VARIABLES } from "../../abi/names.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { describeOwnProcess, type OwnProcess } from "../../linux/bpf/own-process.ts";
import { cgroupIdOf } from "../../linux/cgroups/hierarchy.ts";
import { native } from "../../linux/native/native.ts";
import { returnPolicy } from "../../sites/kernel-trials.ts";
import { Symbolizer } from "../../stacks/symbolizer.ts";
import type { Program } from "../../trace/program.ts";
import type { Scope } from "../../trace/scope.ts";
import { checkAgreement } from "./check-object.ts";
import { FileProbes } from "./file-probes.ts";
import { KernelHooks } from "./kernel-hooks.ts";

/** Sets what `tg_selected` and `tg_fill_header` depend on. */
export function configureSelection(object: BpfObject, scope: Scope, own: OwnProcess): void {
  object.setVariable(VARIABLES.isCgroupV1, scope.hierarchy.version === 1);
  object.setVariable(VARIABLES.pidLevel, own.pidLevel);
  object.setVariable(VARIABLES.pidNamespace, own.pidNamespace);
  object.setVariable(VARIABLES.onlyPid, scope.onlyPid ?? 0);
  object.setVariable(VARIABLES.minExecs, own.commandExecs);
}

export function sizeBuffers(object: BpfObject, ringBytes: number): void {
  object.setMaxEntries(MAPS.events, ringBytes);
  if (object.hasMap(MAPS.records)) object.setMaxEntries(MAPS.records, native.possibleCpus());
}

function setParams(object: BpfObject, specs: [string, ParamSpec][], params: Params): void {
  for (const [name, { variable }] of specs) {
    const value = params[name];
    if (variable && value !== undefined) object.setVariable(variable, value);
  }
}

function rankingOf({ gadget, params: { sort, top } }: TracePlan): Ranking | undefined {
  const isAsked = gadget.manifest.snapshot.length > 0 && (sort !== "time" || top !== 0);
  return isAsked ? { by: String(sort), top: Number(top) } : undefined;
}

/** Readies an opened gadget for loading. */
export function prepareGadget(object: BpfObject, plan: TracePlan, surroundings: Surroundings): Program {
  const { manifest } = plan.gadget;
  checkAgreement(object, manifest);
  const schema = eventSchema(object.btf, manifest);

  object.setVariable(VARIABLES.pageBytes, native.pageBytes);
  object.setVariable(VARIABLES.nodeCgroup, cgroupIdOf(surroundings.scope.hierarchy.path));
  setParams(object, Object.entries(manifest.params), plan.params);

  const targets = activeTargets(manifest, plan.params);
  const hooks = new KernelHooks(object, plan, surroundings);
  const used = programsOf(targets).union(hooks.programs);
  for (const program of object.sections.keys()) if (!used.has(program)) object.skipProgram(program);
  const { tick, totals, poll } = manifest;
  const symbolizer = totals?.userStack ? new Symbolizer(surroundings.files) : undefined;
  if (totals?.userStack) object.setVariable(VARIABLES.wantsKernelStacks, plan.params.kernelStack === true);
  const { scope } = surroundings;
  const probes = new FileProbes(object, returnPolicy(plan.unsafe), async (gate) => {
    configureSelection(gate, scope, await describeOwnProcess(scope.isOwnCommand));
    gate.shareMap(MAPS.selection, object);
  });
  return {
    schema: { ...schema, ranking: rankingOf(plan) },
    targets,
    hooks: hooks.chosen,
    containerHooks: hooks.perContainer,
    aggregates: aggregatesOf(object, plan, surroundings, {
      symbolizer,
      poll: poll.length > 0 ? () => hooks.poll() : undefined,
    }),
    observe: symbolizer && ((pid, files) => symbolizer.remember(pid, files)),
    close: () => probes.close().finally(() => symbolizer?.close()),
    attacher: (elf, target, path) => probes.attach(elf, target, path),
    attachHooks: (resources, send) => hooks.attach(resources, send),
    tick: tick === undefined ? undefined : (isLast) => void object.run(tick, BigInt(isLast)),
    setKernelFilter: plan.filter && prepareKernelFilter(object, schema),
    setLiveParams: (params) => setParams(object, liveParamsOf(manifest), params),
  };
}
