// Reads which system calls a gadget's programs want, as bpf/tracegadget/dispatch.h declares them.
import { TAGS } from "../../abi/names.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";

export const ALL_CALLS = "*";
const FROM_ANYONE = "anyone:";

export interface CallProgram {
  name: string;
  /** The calls' names, among which may be `ALL_CALLS`. */
  calls: string[];
  /** Those that it wants even from tasks that its trace does not select. */
  fromAnyone: string[];
}

/** The programs that take one slot of a dispatcher. At least one is set. */
export interface CallPrograms {
  entry?: CallProgram;
  exit?: CallProgram;
}

function declarationOf({ btf }: BpfObject, name: string): CallProgram[] {
  const tagged = btf.tagsOf(name).map((tag) => tag.trim().split(/\s+/));
  return tagged
    .filter(([first]) => first === TAGS.calls)
    .map(([, ...words]) => ({
      name,
      calls: words.map((word) => word.replace(FROM_ANYONE, "")),
      fromAnyone: words
        .filter((word) => word.startsWith(FROM_ANYONE))
        .map((it) => it.slice(FROM_ANYONE.length)),
    }));
}

/** Leaves out the programs that declare nothing, since those may rely on seeing every call of every task. */
export function callProgramsAmong(object: BpfObject, programs: readonly string[]): CallPrograms[] {
  const at = (section: string): CallProgram[] =>
    programs.filter((it) => object.sections.get(it) === section).flatMap((it) => declarationOf(object, it));
  const [entries, exits] = [at("tp_btf/sys_enter"), at("tp_btf/sys_exit")];
  return Array.from({ length: Math.max(entries.length, exits.length) }, (_, index) => ({
    entry: entries[index],
    exit: exits[index],
  }));
}

export function programNamesOf({ entry, exit }: CallPrograms): string[] {
  // The exit comes first, so that attaching in this order leaves no entry without its exit.
  return [exit, entry].flatMap((it) => it?.name ?? []);
}
