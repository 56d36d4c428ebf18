import { TraceError } from "../../../base/error.ts";
import type { Target } from "../../../catalogue/manifest.ts";
import { FileFacts } from "../../abi/file-facts.ts";
import { UsdtSpecs } from "../../abi/usdt-specs.ts";
import type { AttachedBuild, ProbePlan } from "../../attach/uprobes/probe-plan.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import type { Uprobe } from "../../linux/bpf/uprobe-linker.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import type { Build } from "../../runtimes/reader.ts";
import { chooseMethod, type PlannedProbe } from "../../sites/choose-method.ts";
import type { ReturnPolicy } from "../../sites/returns/return-plan.ts";
import { cheapestEntry } from "../../sites/site-checks.ts";
import { ReturnGate } from "./return-gate.ts";

interface File {
  elf: ElfFile;
  /** Gives the cookie for a program at these addresses. */
  cookieAt: (addresses: number[]) => number;
  /** Holds the entries that the file's probes need in the gadget's maps. */
  entries: AsyncDisposableStack;
}

function keptOf({ version, isVerified, countCollections }: Build, file: number, elf: ElfFile): AttachedBuild {
  return { version, isVerified, countCollections, file, biasOf: (range) => elf.biasOf(range) };
}

/** Works out where a gadget's uprobe and USDT programs go in containers' files. */
export class FileProbes {
  readonly #object: BpfObject;
  readonly #facts: FileFacts;
  readonly #usdt: UsdtSpecs;
  readonly #policy: ReturnPolicy;
  readonly #select: (gate: BpfObject) => Promise<void>;
  /** The return gate is loaded when the first function with shared exits needs it. */
  #gate: Promise<ReturnGate> | undefined;

  constructor(object: BpfObject, policy: ReturnPolicy, select: (gate: BpfObject) => Promise<void>) {
    this.#object = object;
    this.#facts = new FileFacts(object);
    this.#usdt = new UsdtSpecs(object);
    this.#policy = policy;
    this.#select = select;
  }

  async plan(elf: ElfFile, target: Target): Promise<ProbePlan> {
    const { method, probes, omissions, build } = await chooseMethod(elf, target, {
      ...this.#policy,
      isReturnProbe: (program) => this.#object.isReturnProbe(program),
    });
    await using entries = new AsyncDisposableStack();
    const reader = target.reader ?? "";
    const file = build && this.#facts.addFile(reader, build.facts, entries);
    const cookieAt: File["cookieAt"] = (addresses) =>
      file === undefined ? method.cookie : this.#facts.addProbe(file, addresses, method.cookie, entries);
    const misfit = build?.checkLaunch && probes.find(({ kind }) => kind !== "entry");
    if (misfit)
      throw new TraceError(
        "unsupported",
        `${misfit.program} cannot be attached to single processes, as this file needs`,
      );
    const uprobes: Uprobe[] = [];
    for (const planned of probes)
      uprobes.push(...(await this.#uprobesFor(planned, { elf, cookieAt, entries })));
    const kept = entries.move();
    return {
      method: method.name,
      warnings: [],
      caveats: [
        ...probes.flatMap((it) => (it.kind === "return" && it.plan.caveat) || []),
        ...omissions,
        ...(build?.caveats?.(method.name) ?? []),
      ],
      build: build && keptOf(build, file ?? 0, elf),
      uprobes,
      checkLaunch: build?.checkLaunch,
      afterPlacing: async () => {
        if (file !== undefined && build?.laterFacts)
          this.#facts.setFacts(file, reader, { ...build.facts, ...(await build.laterFacts()) });
      },
      release: () => kept.disposeAsync(),
    };
  }

  async close(): Promise<void> {
    await (await this.#gate?.catch(() => undefined))?.object.close();
  }

  async #uprobesFor(planned: PlannedProbe, { elf, cookieAt, entries }: File): Promise<Uprobe[]> {
    const [gadget, { program }] = [this.#object, planned];
    const probe = (
      owner: BpfObject,
      name: string,
      address: number,
      atReturn = false,
      cookie = cookieAt([address]),
    ): Uprobe => ({
      program: owner.uprobeProgram(name),
      fileOffset: elf.codeOffset(address),
      atReturn,
      cookie,
    });
    if (planned.kind === "usdt") {
      const specOf = this.#usdt.forProbe(cookieAt(planned.sites.map(({ address }) => address)), entries);
      return planned.sites.map((site) => ({
        ...probe(gadget, program, site.address, false, specOf(site)),
        semaphoreOffset: site.semaphoreAddress && elf.dataOffset(site.semaphoreAddress),
      }));
    }
    if (planned.kind === "entry") return [probe(gadget, program, await cheapestEntry(elf, planned.address))];
    if (planned.kind === "exit") return [probe(gadget, program, planned.address, planned.usesKernelProbe)];

    const { entry, exits, needsPairing, isGo } = planned.plan;
    if (needsPairing && !ReturnGate.canRun(gadget, program))
      throw new TraceError(
        "unsupported",
        `${program} may sleep, so it cannot follow a function that ends by jumping to another; use SEC("uretprobe")`,
      );
    const gate = needsPairing ? await (this.#gate ??= ReturnGate.load(gadget, this.#select)) : undefined;
    const onExits = exits.map(({ kind, address }) =>
      probe(gate?.object ?? gadget, gate?.programFor(kind) ?? program, address, kind === "kernel"),
    );
    // The exits come first, so that no call is recorded whose return could be missed.
    return gate
      ? [...onExits, probe(gate.object, "on_entry", entry, false, gate.entryCookie(program, isGo))]
      : onExits;
  }
}
