// argdist and trace as a program for the tracer.

import type { AdHocPlan } from "../../../catalogue/ad-hoc-plan.ts";
import type { Params } from "../../../catalogue/params.ts";
import type { TracePlan } from "../../../catalogue/trace-plan.ts";
import type { Architecture } from "../../../probes/registers.ts";
import type { Specifier } from "../../../probes/specifier.ts";
import { type KernelTypes, TypeTable } from "../../../probes/types/type-table.ts";
import { integerReader } from "../../../stream/event-decoder.ts";
import type { Value } from "../../../stream/schema.ts";
import { decodeCString } from "../../../stream/text.ts";
import {
  type CounterLayout,
  Counters,
  type Surroundings,
  sizeCounters,
  summarySettings,
} from "../../abi/counters.ts";
import { MAPS } from "../../abi/names.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { returnPolicy } from "../../sites/kernel-trials.ts";
import { Symbolizer } from "../../stacks/symbolizer.ts";
import type { Program } from "../../trace/program.ts";
import { CodeLoader } from "./code-loader.ts";
import { attachInKernel } from "./kernel-probes.ts";
import { readKernelTypes } from "./kernel-types.ts";
import { MessageRenderer, messageSchema } from "./messages.ts";
import { RETURN_HOOKS } from "./return-hooks.ts";
import { attachInFile, targetOf } from "./user-probes.ts";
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

export function prepareAdHoc(
  object: BpfObject,
  { gadget, params, declarations, unsafe }: TracePlan,
  adHoc: AdHocPlan,
  surroundings: Surroundings,
): Program {
  const { tool, specifiers } = adHoc;
  let kernelTypes: KernelTypes | undefined;
  const types = new TypeTable(
    process.arch as Architecture,
    declarations,
    () => (kernelTypes ??= readKernelTypes()),
  );
  const loader = new CodeLoader(object, specifiers, params, types);
  // A mistake that needs no file to find should not wait for one to be loaded.
  for (const specifier of specifiers) if ("library" in specifier.point) loader.compile(specifier, {});

  // The verifier takes milliseconds over each.
  if (!specifiers.some(({ point }) => point.kind === "user-function" && point.atReturn))
    for (const hook of RETURN_HOOKS) object.skipProgram(hook);

  const counts = tool === "argdist";
  if (counts) sizeCounters(object, loader.keyBytes);
  else object.setMaxEntries(MAPS.counts, 1);
  const byTarget = new Map(specifiers.map((specifier, index) => [targetOf(specifier, index), specifier]));
  const program: Program = {
    schema: messageSchema(gadget.manifest),
    targets: [...byTarget.keys()].filter((target) => target !== undefined),
    attacher: async (elf, target, path) => {
      const specifier = byTarget.get(target);
      return (
        specifier && attachInFile({ object, loader, policy: returnPolicy(unsafe) }, specifier, elf, path)
      );
    },
    async attachHooks() {
      const links: number[] = [];
      for (const specifier of specifiers) links.push(...(await attachInKernel(object, loader, specifier)));
      return links;
    },
  };
  if (counts)
    return {
      ...program,
      aggregates: new Counters(object, counterLayout(specifiers, params, loader), surroundings),
    };

  const symbolizer = new Symbolizer(surroundings.files);
  const renderer = new MessageRenderer(specifiers, params, symbolizer);
  const needsMappings = params.userStack === true || specifiers.some(namesUserAddresses);
  return {
    ...program,
    render: (batch) => renderer.render(batch),
    observe: needsMappings ? (pid, files) => symbolizer.remember(pid, files) : undefined,
    close: () => symbolizer.close(),
  };
}
