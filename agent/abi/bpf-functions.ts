// The agent's side of bpf/tracegadget/bpf-functions.h: fentry and fexit on another BPF program.

import { closeSync } from "node:fs";
import { constants } from "node:os";
import { messageOf, TraceError } from "../../base/error.ts";
import { unknownName } from "../../base/suggest.ts";
import { matchesWildcards } from "../../base/wildcards.ts";
import type { Manifest } from "../../catalogue/manifest.ts";
import type { BpfObject } from "../linux/bpf/object.ts";
import { type NativeError, native } from "../linux/native/native.ts";
import { VARIABLES } from "./names.ts";

const MAX_FUNCTIONS = 64;
const MAX_NAME_LENGTH = 63;

interface LoadedProgram {
  id: number;
  fd: number;
  name: string;
  functions: string[];
}

/**
 * Opens the loaded BPF programs that `wanted` names. It may be an id, a full name, or the kernel's short form
 * of the name, which has at most 15 characters.
 */
function openPrograms(wanted: string, descriptors: DisposableStack): LoadedProgram[] {
  const names = new Set<string>();
  const found = native.programIds().flatMap((id) => {
    try {
      const fd = native.openProgram(id);
      const { name: short, functions } = native.describeProgram(fd);
      const name = functions[0] ?? short;
      names.add(name);
      if ([String(id), short, name].includes(wanted))
        return [{ id, name, functions, fd: descriptors.adopt(fd, closeSync) }];
      closeSync(fd);
    } catch (error) {
      // ENOENT means that the program was unloaded after it was listed.
      if ((error as NativeError).errno !== constants.errno.ENOENT) throw error;
    }
    return [];
  });
  if (found.length === 0)
    throw new TraceError("not-found", unknownName("loaded BPF program", wanted, [...names]));
  return found;
}

function chooseFunctions(programs: LoadedProgram[], list: string): { target: LoadedProgram; name: string }[] {
  const all = programs.flatMap((target) => target.functions.map((name) => ({ target, name })));
  if (all.length === 0)
    throw new TraceError(
      "unsupported",
      `${programs[0]?.name} was loaded without BTF, so its functions have no names`,
    );
  const patterns = list.split(",").map((pattern) => pattern.trim());
  const unmatched = patterns.find((pattern) => !all.some(({ name }) => matchesWildcards(pattern, name)));
  if (unmatched !== undefined) {
    const known = [...new Set(all.map(({ name }) => name))];
    throw new TraceError(
      "not-found",
      `${unknownName("function", unmatched, known)} (an inlined one cannot be probed)`,
    );
  }
  const chosen = all.filter(({ name }) => patterns.some((pattern) => matchesWildcards(pattern, name)));
  if (chosen.length > MAX_FUNCTIONS)
    throw new TraceError(
      "invalid",
      `${chosen.length} BPF functions match, and the limit is ${MAX_FUNCTIONS}; name fewer, or give a program's id`,
    );
  return chosen;
}

/**
 * Attaches the gadget's programs to functions of other BPF programs. The kernel binds such a program to its
 * target at load time, so each function gets its own copy of the gadget's programs.
 */
export async function attachToBpfFunctions(
  object: BpfObject,
  wanted: NonNullable<Manifest["bpfFunctions"]>,
  resources: AsyncDisposableStack,
): Promise<void> {
  using descriptors = new DisposableStack();
  for (const { target, name } of chooseFunctions(openPrograms(wanted.in, descriptors), wanted.functions)) {
    const copy = resources.adopt(object.copy(wanted.programs), (it) => it.close());
    copy.setVariable(VARIABLES.targetId, target.id);
    copy.setVariable(VARIABLES.targetProgram, target.name.slice(0, MAX_NAME_LENGTH));
    copy.setVariable(VARIABLES.targetFunction, name.slice(0, MAX_NAME_LENGTH));
    try {
      for (const program of wanted.programs) copy.setAttachTarget(program, target.fd, name);
      await copy.load();
      await copy.attach(wanted.programs);
    } catch (error) {
      throw new TraceError("failed", `cannot probe ${name} in BPF program ${target.id}: ${messageOf(error)}`);
    }
  }
}
