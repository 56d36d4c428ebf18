// Decides which of a gadget's programs take one link for all their places in a file. The kernel must be told when
// it loads a program, long before any file has been seen.
import { programsOf } from "../../../catalogue/targets.ts";
import { MAPS } from "../../abi/names.ts";
import type { FileSearch } from "../../attach/uprobes/file-search.ts";
import { canBatch } from "../../attach/uprobes/probe-plan.ts";
import { hasUprobeBatches } from "../../linux/bpf/kernel-features.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { READERS } from "../../runtimes/known-readers.ts";

/** Call this before the load. */
export function chooseBatching(object: BpfObject, { targets, placement }: FileSearch): void {
  const inSections = (pattern: RegExp): string[] =>
    [...object.sections].filter(([, section]) => pattern.test(section)).map(([name]) => name);
  const [functions, usdt] = [inSections(/^u(?:ret)?probe/), inSections(/^usdt/)];
  if (functions.length + usdt.length === 0 || !canBatch(placement)) return;
  // libbpf batches every USDT program by itself, where the kernel can do so for processes.
  if (hasUprobeBatches("for processes")) object.batchUprobes(usdt);

  const named = programsOf(targets);
  // A file that must never be probed as a whole needs links that also reach a process without its main thread.
  const single = programsOf(targets.filter(({ reader }) => reader && READERS[reader].checksLaunches));
  // libbpf attaches a program whose section names its file, and does so with a link of the old kind.
  for (const program of [...functions, ...usdt])
    if (object.sections.get(program)?.includes("/") && !named.has(program)) single.add(program);
  // Programs that share a tail call, to the unwinder or from the return gate, must all attach in the same way.
  const isShared = (program: string): boolean =>
    object.hasMap(MAPS.unwinderEntry) || object.isReturnProbe(program);
  const isSharedSingle = functions.some((program) => single.has(program) && isShared(program));
  object.batchUprobes(
    [...functions, ...usdt].filter((it) => !single.has(it) && !(isSharedSingle && isShared(it))),
  );
}
