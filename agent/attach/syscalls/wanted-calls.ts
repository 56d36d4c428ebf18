// Turns the calls that a slot's programs name into entries of the dispatcher's map `wanted`.
import { TraceError } from "../../../base/error.ts";
import { unknownName } from "../../../base/suggest.ts";
import { ENUMS } from "../../abi/names.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { ALL_CALLS, type CallPrograms } from "./declarations.ts";
import type { Membership } from "./slot-masks.ts";

/** The masks of `struct wanted`. */
const WANTED = { atEntry: 1, atExit: 2, fromAnyone: 4, paired: 8 };
export const WANTED_MASKS = Object.keys(WANTED).length;

/** The values of `enum tg_call`, by the calls' names. They stay the same on every architecture. */
export function callIdsOf(dispatcher: BpfObject): Map<string, number> {
  const type = dispatcher.btf.types.find(({ name }) => name === ENUMS.call);
  const values = type?.kind === "enum" ? type.values : [];
  return new Map(Array.from(values, ([name, id]) => [name.replace("TG_CALL_", ""), id]));
}

export function wantedCalls(
  gadget: string,
  { entry, exit }: CallPrograms,
  ids: ReadonlyMap<string, number>,
): Map<number, Membership> {
  const idsOf = (call: string): number[] => {
    // Zero stands for any number that has no name.
    if (call === ALL_CALLS) return [0, ...ids.values()];
    const id = ids.get(call);
    if (id !== undefined) return [id];
    throw new TraceError(
      "malformed",
      `gadget ${gadget}: ${unknownName("system call", call, [...ids.keys()])}`,
    );
  };
  if (entry?.fromAnyone.length)
    throw new TraceError(
      "malformed",
      `gadget ${gadget}: only a program at a call's exit may ask for anyone's calls`,
    );
  const wanted = new Map<number, Membership>();
  const add = (calls: string[] | undefined, masks: number): void => {
    for (const id of calls?.flatMap(idsOf) ?? []) wanted.set(id, (wanted.get(id) ?? 0) | masks);
  };
  add(entry?.calls, WANTED.atEntry | (exit ? WANTED.paired : 0));
  add(exit?.calls, WANTED.atExit);
  add(exit?.fromAnyone, WANTED.fromAnyone);
  return wanted;
}
