// The kernel takes about a tenth of a second to remove a link, and an allocator may need over a hundred uprobes.
// From Linux 6.6 on, one link can hold all of a program's places in a file.
import type { Target } from "../../../catalogue/manifest.ts";
import { programsOf } from "../../../catalogue/targets.ts";
import { hasUprobeBatches } from "../../linux/bpf/kernel-features.ts";
import type { BpfObject, UprobeBatch } from "../../linux/bpf/object.ts";
import { READERS } from "../../runtimes/known-readers.ts";

/**
 * Call this before the load. The choice holds for all of a gadget's uprobes, because one return gate serves them all.
 * A probe for a single process rules batches out, as their first kernels apply such a probe to one thread only.
 */
export function chooseBatching(object: BpfObject, targets: readonly Target[]): void {
  const probes = targets.flatMap(({ methods }) => methods.flatMap((method) => method.probes));
  if (!probes.some(({ functions }) => functions)) return;
  if (targets.some(({ reader }) => reader && READERS[reader].checksLaunches)) return;
  const named = programsOf(targets);
  const programs = [...object.sections].filter(([, section]) => /^u(?:ret)?probe/.test(section));
  const isAttachedElsewhere = programs.some(([name, section]) => section.includes("/") && !named.has(name));
  if (!isAttachedElsewhere && hasUprobeBatches()) object.batchUprobes(programs.map(([name]) => name));
}

interface Use {
  owner: BpfObject;
  program: string;
  atReturn: boolean;
}

/** Places uprobes in one file, in the order given. Neighbours with the same use share a link if they can. */
export class UprobeLinks {
  readonly #path: string;
  readonly #keep: (owner: BpfObject, link: number) => void;
  #pending: (Use & Pick<UprobeBatch, "places">) | undefined;

  constructor(path: string, keep: (owner: BpfObject, link: number) => void) {
    this.#path = path;
    this.#keep = keep;
  }

  /** The probe may not be in place until `flush` has been called. */
  async add(use: Use, fileOffset: number, cookie: number): Promise<void> {
    const { owner, program, atReturn } = use;
    if (!owner.batchesUprobes)
      return this.#keep(
        owner,
        await owner.attachUprobe(program, { path: this.#path, fileOffset, atReturn }, cookie),
      );
    const last = this.#pending;
    if (last?.owner !== owner || last.program !== program || last.atReturn !== atReturn) await this.flush();
    (this.#pending ??= { ...use, places: [] }).places.push({ fileOffset, cookie });
  }

  async flush(): Promise<void> {
    if (!this.#pending) return;
    const { owner, program, ...batch } = this.#pending;
    this.#pending = undefined;
    this.#keep(owner, await owner.attachUprobes(program, { path: this.#path, ...batch }));
  }
}
