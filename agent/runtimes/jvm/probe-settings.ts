// HotSpot's costliest probes fire only under a -XX flag. A flag may come from the command line, a variable, a file or
// the program that embeds the JVM, so its value is read from the process. Before JDK 20, -XX:+ExtendedDTraceProbes sets
// all three.
// Sources, in OpenJDK: src/hotspot/share/runtime/objectMonitor.cpp, synchronizer.cpp and sharedRuntime.cpp.
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import type { UsdtSite } from "../../linux/elf/usdt-notes.ts";
import { byteCheck, type ProbeSetting } from "../probe-setting.ts";
import { readVmStructs } from "./vm-structs.ts";

const FLAGS: [probes: RegExp, flag: string][] = [
  [/^monitor__/, "DTraceMonitorProbes"],
  [/^method__(?:entry|return)$/, "DTraceMethodProbes"],
  [/^object__alloc$/, "DTraceAllocProbes"],
];

const FALSE_SIZE =
  "this JVM passes a false size for the objects that it allocates on a fast path, as it does most";
const MAX_LIBRARY_BYTES = 2 ** 28;

/** The heap's object starts with the address of its table of methods. */
function isInLibrary(address: number, bias: number): boolean {
  return address > bias && address < bias + MAX_LIBRARY_BYTES;
}

export function hotspotSetting(elf: ElfFile, { name, operands }: UsdtSite): ProbeSetting | undefined {
  const flag = FLAGS.find(([probes]) => probes.test(name))?.[1];
  if (!flag) return undefined;
  return {
    condition: `with the JVM flag -XX:+${flag}`,
    // The JVMs that pass the size as an int are those whose interpreter and compiled code forget to pass it.
    caveat: name === "object__alloc" && /\s-4@\S+$/.test(operands) ? FALSE_SIZE : undefined,
    async findCheck() {
      const vm = await readVmStructs(elf);
      // The JVM makes its heap after it has read all of its options.
      return byteCheck(vm.flagAddress(flag), vm.addressOf("Universe::_collectedHeap"), isInLibrary);
    },
  };
}
