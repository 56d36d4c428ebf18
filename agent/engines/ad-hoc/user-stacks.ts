// Gives the events of `trace -U` their real stacks. Generated code then leaves the sending of an event to a program of
// bpf/ad-hoc.bpf.c, which adds a ticket to it and hands over to the unwinder.
import type { Params } from "../../../catalogue/params.ts";
import type { Specifier } from "../../../probes/specifier.ts";
import { MAPS } from "../../abi/names.ts";
import type { Unwinding } from "../../abi/unwinding.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { mapWord, native } from "../../linux/native/native.ts";
import type { HookKind } from "../../stacks/unwinder/protocol.ts";

/** The slot of the sending program in each table of generated code. */
export const SENDER_SLOT = 4096;

const SENDERS = {
  probe: { program: "send_from_probe", table: "probe_code", entry: MAPS.unwinderEntry },
  tracepoint: { program: "send_from_tracepoint", table: "tracepoint_code", entry: "tracepoint_unwinder" },
} as const;

type SenderKind = keyof typeof SENDERS;

export function unwindsStacks({ userStack, unwind }: Params): boolean {
  return userStack === true && unwind === true;
}

function kindsOf(specifiers: readonly Specifier[]): SenderKind[] {
  const isTracepoint = ({ point }: Specifier): boolean =>
    point.kind === "tracepoint" || point.kind === "syscall";
  return [...new Set(specifiers.map((it): SenderKind => (isTracepoint(it) ? "tracepoint" : "probe")))];
}

/** Call this before loading the object. */
export function skipUnusedSenders(object: BpfObject, specifiers: readonly Specifier[], params: Params): void {
  const used: string[] = unwindsStacks(params) ? kindsOf(specifiers) : [];
  for (const [kind, { program }] of Object.entries(SENDERS))
    if (!used.includes(kind)) object.skipProgram(program);
}

/** Call this between loading the object and attaching it. */
export function startUnwinding(
  object: BpfObject,
  specifiers: readonly Specifier[],
  unwinding: Unwinding,
): Promise<void> {
  const kinds = kindsOf(specifiers);
  for (const { program, table } of kinds.map((kind) => SENDERS[kind]))
    native.mapUpdate(object.mapFd(table), mapWord(SENDER_SLOT), mapWord(object.programFd(program)));
  const hookOf = (kind: SenderKind): HookKind =>
    object.isBatched(SENDERS[kind].program) ? "batched probes" : kind;
  return unwinding.start(Object.fromEntries(kinds.map((kind) => [SENDERS[kind].entry, hookOf(kind)])));
}
