// Sets up what a gadget with stacks needs: their names and, if it asks for that, the unwinder.
import type { TracePlan } from "../../../catalogue/trace-plan.ts";
import { MAPS } from "../../abi/names.ts";
import { Unwinding } from "../../abi/unwinding.ts";
import { UnwoundTotals } from "../../abi/unwound-totals.ts";
import type { CodeObserver } from "../../attach/uprobes/file-search.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { native } from "../../linux/native/native.ts";
import { Symbolizer } from "../../stacks/symbolizer.ts";
import type { HookKind } from "../../stacks/unwinder/protocol.ts";
import type { EngineContext } from "../common/engine.ts";
import { watchCode } from "../common/watch-code.ts";

export interface GadgetStacks {
  symbolizer: Symbolizer;
  unwound: UnwoundTotals | undefined;
  observe: CodeObserver;
  /** Call this between loading the object and attaching it. */
  start(): Promise<void>;
}

function probeKindOf(object: BpfObject): HookKind {
  return object.sections.keys().some((program) => object.isBatched(program)) ? "batched probes" : "probe";
}

/** Call this before loading the object. It gives undefined for a gadget without stacks. */
export async function prepareStacks(
  object: BpfObject,
  { gadget, params }: TracePlan,
  context: EngineContext,
): Promise<GadgetStacks | undefined> {
  const { totals } = gadget.manifest;
  if (!totals?.userStack) return undefined;
  const { node, scope } = context;
  const symbolizer = await Symbolizer.open(context, node.stackNames);
  const unwinding =
    totals.unwind && params.unwind ? await Unwinding.prepare(object, node.unwinder, context) : undefined;
  const unwound = unwinding && new UnwoundTotals(object, unwinding, totals.gauge, context);
  if (!unwound && object.hasMap(MAPS.unwound)) object.setMaxEntries(MAPS.unwound, native.pageBytes);
  const isSampled = totals.unwind === "samples";
  const holding = isSampled ? "at new files" : "always";
  return {
    symbolizer,
    unwound,
    observe: watchCode(symbolizer, unwinding, scope.isOwnCommand ? holding : "never"),
    async start() {
      await unwinding?.start({ [MAPS.unwinderEntry]: isSampled ? "sample" : probeKindOf(object) });
      unwound?.start();
    },
  };
}
