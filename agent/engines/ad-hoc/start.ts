// The engine for argdist and trace, which compiles each specifier into a program of bpf/ad-hoc.bpf.c's object.

import { setImmediate } from "node:timers/promises";
import type { Params } from "../../../catalogue/params.ts";
import type { PlanFor } from "../../../catalogue/trace-plan.ts";
import type { Architecture } from "../../../probes/registers.ts";
import type { Specifier } from "../../../probes/specifier.ts";
import { type KernelTypes, TypeTable } from "../../../probes/types/type-table.ts";
import { integerReader } from "../../../stream/event-decoder.ts";
import type { Value } from "../../../stream/schema.ts";
import { decodeCString } from "../../../stream/text.ts";
import { type CounterLayout, Counters, sizeCounters, summarySettings } from "../../abi/counters.ts";
import { MAPS } from "../../abi/names.ts";
import { Unwinding } from "../../abi/unwinding.ts";
import type { FileSearch } from "../../attach/uprobes/file-search.ts";
import { SettingWatch } from "../../attach/uprobes/setting-watch.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { returnPolicy } from "../../sites/kernel-trials.ts";
import { Symbolizer } from "../../stacks/symbolizer.ts";
import { CoverageKeeper } from "../../trace/coverage.ts";
import { Delivery, type ObjectOutput } from "../common/delivery.ts";
import type { EngineContext, RunningTrace } from "../common/engine.ts";
import { loadObject, openObject, startMappingWatch } from "../common/load-object.ts";
import { watchCode } from "../common/watch-code.ts";
import { CodeLoader } from "./code-loader.ts";
import { attachInKernel, mentionVdso } from "./kernel-probes.ts";
import { readKernelTypes } from "./kernel-types.ts";
import { MessageRenderer, messageSchema } from "./messages.ts";
import { watchRemarks } from "./remarks.ts";
import { RETURN_HOOKS } from "./return-hooks.ts";
import { chooseBatching, planInFile, targetOf } from "./user-probes.ts";
import { skipUnusedSenders, startUnwinding, unwindsStacks } from "./user-stacks.ts";
import { KEY, keyOffsets } from "./workspace.ts";

function counterLayout(specifiers: readonly Specifier[], params: Params, loader: CodeLoader): CounterLayout {
  const stringSize = Number(params.stringSize);
  const offsets = specifiers.map((specifier) => keyOffsets(specifier, stringSize));
  const series = specifiers.map(({ label, action, values }) => ({
    label,
    kind: action.kind === "histogram" ? action.kind : ("counts" as const),
    expressions: values.map(({ text }) => text),
  }));
  const decodeKey = (probe: number, key: Buffer): Value[] =>
    (specifiers[probe]?.values ?? []).map(({ as }, index) => {
      const offset = offsets[probe]?.[index] ?? 0;
      if (key.readUInt32LE(KEY.unreadable) & (1 << index)) return null;
      if (as === "text") return decodeCString(key, offset, stringSize);
      if (params.hex && series[probe]?.kind === "counts")
        return `0x${key.readBigUInt64LE(offset).toString(16)}`;
      return integerReader(offset, 8, loader.signedness.get(probe)?.[index] ?? false)(key, 0, key.length);
    });
  return { ...summarySettings("argdist", series, params), decodeKey, keyBytes: loader.keyBytes };
}

function namesUserAddresses({ action }: Specifier): boolean {
  return (
    action.kind === "print" &&
    action.format.some((piece) => typeof piece === "object" && piece.letter === "U")
  );
}

function compileSpecifiers(
  object: BpfObject,
  { adHoc, params, declarations }: PlanFor<"ad-hoc">,
): CodeLoader {
  const { specifiers } = adHoc;
  let kernelTypes: KernelTypes | undefined;
  const types = new TypeTable(
    process.arch as Architecture,
    declarations,
    () => (kernelTypes ??= readKernelTypes()),
  );
  const loader = new CodeLoader(object, specifiers, params, types);
  // Compile these once without a file, so that a mistake is reported now and not when a container loads the
  // library.
  for (const specifier of specifiers) if ("library" in specifier.point) loader.compile(specifier, {});

  // The verifier takes milliseconds over each hook, so these are loaded only if a specifier needs them.
  if (!specifiers.some(({ point }) => point.kind === "user-function" && point.atReturn))
    for (const hook of RETURN_HOOKS) object.skipProgram(hook);
  if (!specifiers.some(({ point }) => point.kind === "tracepoint" || point.kind === "syscall"))
    object.skipProgram("on_tracepoint");
  return loader;
}

function fileSearchOf(
  object: BpfObject,
  { adHoc, unsafe, probePlacement }: PlanFor<"ad-hoc">,
  loader: CodeLoader,
): FileSearch {
  const byTarget = new Map(
    adHoc.specifiers.map((specifier, index) => [targetOf(specifier, index), specifier]),
  );
  return {
    targets: [...byTarget.keys()].filter((target) => target !== undefined),
    placement: probePlacement,
    planner: async (elf, target) => {
      const specifier = byTarget.get(target);
      return specifier && planInFile({ object, loader, policy: returnPolicy(unsafe) }, specifier, elf);
    },
  };
}

export async function startAdHoc(plan: PlanFor<"ad-hoc">, context: EngineContext): Promise<RunningTrace> {
  const { params, adHoc } = plan;
  const { specifiers } = adHoc;
  if (specifiers.some(({ point }) => "library" in point)) {
    // The watch takes longest to load, so the verifier gets it before the specifiers are compiled.
    startMappingWatch(context);
    await setImmediate();
  }
  const object = openObject(plan, context);
  const loader = compileSpecifiers(object, plan);
  const search = fileSearchOf(object, plan, loader);
  const output: ObjectOutput = { schema: messageSchema(plan.gadget.manifest), counters: undefined };
  skipUnusedSenders(object, specifiers, params);
  chooseBatching(object, specifiers, plan.probePlacement);
  const unwinding = unwindsStacks(params)
    ? await Unwinding.prepare(object, context.node.unwinder, context)
    : undefined;
  if (adHoc.tool === "argdist") {
    sizeCounters(object, loader.keyBytes);
    output.counters = new Counters(object, counterLayout(specifiers, params, loader), context);
  } else {
    object.setMaxEntries(MAPS.counts, 1);
    const symbolizer = await Symbolizer.open(context, context.node.stackNames);
    const renderer = new MessageRenderer(specifiers, params, symbolizer, unwinding);
    output.render = (batch) => renderer.render(batch);
    if (params.userStack === true || specifiers.some(namesUserAddresses))
      search.observe = watchCode(symbolizer, unwinding, context.scope.isOwnCommand ? "always" : "never");
  }

  const loaded = await loadObject(object, plan, search, context);
  if (unwinding) await startUnwinding(object, specifiers, unwinding);
  const settings = loaded.finder && new SettingWatch(loaded.finder, context);
  const coverage = new CoverageKeeper(context, [loaded.finder, settings]);
  context.resources.defer(() => settings?.stop());
  watchRemarks(object, specifiers, Number(params.stringSize), context);
  coverage.followScope();
  const delivery = new Delivery(loaded, plan, output, context);
  await delivery.start(async () => {
    const links: number[] = [];
    for (const specifier of specifiers) links.push(...(await attachInKernel(object, loader, specifier)));
    return links;
  });
  coverage.announce();
  for (const specifier of specifiers) mentionVdso(specifier, context.log);
  return {
    coverage,
    adjust: ({ filter }) => delivery.router.setFilter(filter),
    setPeriod: (period) => delivery.setPeriod(period),
    flush: () => delivery.flush(),
  };
}
