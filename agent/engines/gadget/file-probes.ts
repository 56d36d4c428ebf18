import { TraceError } from "../../../base/error.ts";
import type { Target } from "../../../catalogue/manifest.ts";
import { FileFacts } from "../../abi/file-facts.ts";
import type { Attached, AttachedBuild } from "../../attach/uprobes/probed-files.ts";
import type { PerProcess } from "../../attach/uprobes/process-probes.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import type { Build } from "../../runtimes/reader.ts";
import { chooseMethod, type PlannedProbe } from "../../sites/choose-method.ts";
import type { ReturnPolicy } from "../../sites/returns/return-plan.ts";
import { cheapestEntry } from "../../sites/site-checks.ts";
import { ReturnGate } from "./return-gate.ts";
import { UprobeLinks } from "./uprobe-links.ts";

interface File {
  elf: ElfFile;
  path: string;
  /** Gives the cookie for a program at these addresses. */
  cookieAt: (addresses: number[]) => number;
  /** Records a link of the gadget or of its return gate, so that it is detached along with the file. */
  keep(owner: BpfObject, link: number): void;
}

function keptOf({ version, isVerified, countCollections }: Build, file: number, elf: ElfFile): AttachedBuild {
  return { version, isVerified, countCollections, file, biasOf: (range) => elf.biasOf(range) };
}

/** Attaches a gadget's uprobe and USDT programs to containers' files. */
export class FileProbes {
  readonly #object: BpfObject;
  readonly #facts: FileFacts;
  readonly #policy: ReturnPolicy;
  readonly #select: (gate: BpfObject) => Promise<void>;
  /** The return gate is loaded when the first function with shared exits needs it. */
  #gate: Promise<ReturnGate> | undefined;

  constructor(object: BpfObject, policy: ReturnPolicy, select: (gate: BpfObject) => Promise<void>) {
    this.#object = object;
    this.#facts = new FileFacts(object);
    this.#policy = policy;
    this.#select = select;
  }

  async attach(elf: ElfFile, target: Target, path: string): Promise<Attached> {
    const { method, probes, omissions, build } = await chooseMethod(elf, target, {
      ...this.#policy,
      isReturnProbe: (program) => this.#object.isReturnProbe(program),
    });
    await using links = new AsyncDisposableStack();
    const keep: File["keep"] = (owner, link) => links.defer(() => owner.detach([link]));
    const file = build && this.#facts.addFile(target.reader ?? "", build.facts, links);
    const cookieAt: File["cookieAt"] = (addresses) =>
      file === undefined ? method.cookie : this.#facts.addProbe(file, addresses, method.cookie, links);
    const place = { elf, path, cookieAt, keep };
    const perProcess = build?.checkLaunch && {
      check: build.checkLaunch,
      attach: await this.#planPerProcess(probes, place),
    };
    if (!perProcess) {
      const uprobes = new UprobeLinks(path, keep);
      for (const planned of probes) await this.#place(planned, place, uprobes);
      await uprobes.flush();
    }
    if (file !== undefined && build?.laterFacts)
      this.#facts.setFacts(file, target.reader ?? "", { ...build.facts, ...(await build.laterFacts()) });
    const kept = links.move();
    return {
      method: method.name,
      warnings: [],
      caveats: [
        ...probes.flatMap((it) => (it.kind === "return" && it.plan.caveat) || []),
        ...omissions,
        ...(build?.caveats?.(method.name) ?? []),
      ],
      build: build && keptOf(build, file ?? 0, elf),
      perProcess,
      detach: () => kept.disposeAsync(),
    };
  }

  async close(): Promise<void> {
    await (await this.#gate?.catch(() => undefined))?.object.close();
  }

  async #planPerProcess(
    probes: PlannedProbe[],
    { elf, path, cookieAt }: File,
  ): Promise<PerProcess["attach"]> {
    const places: { program: string; fileOffset: number; cookie: number }[] = [];
    for (const planned of probes) {
      if (planned.kind !== "entry")
        throw new TraceError(
          "unsupported",
          `${planned.program} cannot be attached to single processes, as this file needs`,
        );
      const address = await cheapestEntry(elf, planned.address);
      places.push({
        program: planned.program,
        fileOffset: elf.codeOffset(address),
        cookie: cookieAt([address]),
      });
    }
    return async (pid) => {
      const links = await this.#object.allOrNone(async (add) => {
        for (const { program, fileOffset, cookie } of places)
          add(await this.#object.attachUprobe(program, { path, fileOffset, atReturn: false, pid }, cookie));
      });
      return () => this.#object.detach(links);
    };
  }

  async #place(planned: PlannedProbe, file: File, uprobes: UprobeLinks): Promise<void> {
    const { elf, path } = file;
    const [gadget, { program }] = [this.#object, planned];
    if (planned.kind === "usdt") {
      await uprobes.flush();
      return file.keep(
        gadget,
        await gadget.attachUsdt(program, path, planned, file.cookieAt(planned.addresses)),
      );
    }
    const probe = (
      owner: BpfObject,
      name: string,
      address: number,
      atReturn = false,
      cookie = file.cookieAt([address]),
    ) => uprobes.add({ owner, program: name, atReturn }, elf.codeOffset(address), cookie);
    if (planned.kind === "entry") return probe(gadget, program, await cheapestEntry(elf, planned.address));
    if (planned.kind === "exit") return probe(gadget, program, planned.address, planned.usesKernelProbe);

    const { entry, exits, needsPairing, isGo } = planned.plan;
    if (needsPairing && !ReturnGate.canRun(gadget, program))
      throw new TraceError(
        "unsupported",
        `${program} may sleep, so it cannot follow a function that ends by jumping to another; use SEC("uretprobe")`,
      );
    const gate = needsPairing ? await (this.#gate ??= ReturnGate.load(gadget, this.#select)) : undefined;
    // Attach the exits first, so that no call is recorded whose return could be missed.
    for (const { kind, address } of exits)
      await probe(gate?.object ?? gadget, gate?.programFor(kind) ?? program, address, kind === "kernel");
    if (gate) await probe(gate.object, "on_entry", entry, false, gate.entryCookie(program, isGo));
  }
}
