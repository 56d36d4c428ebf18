// What the placements of one trace share. Each BPF object here is loaded only once a file needs it, or is sure to.
import type { ProbePlacement } from "../../../crds/spec.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import type { UprobeLinker } from "../../linux/bpf/uprobe-linker.ts";
import type { TraceContext } from "../../trace/context.ts";
import { Relays } from "./relays.ts";
import { type SharingNews, SharingWatch } from "./sharing-watch.ts";

export const MAX_FILES = 256;

export class PlacementTools {
  readonly choice: ProbePlacement;
  readonly linker: UprobeLinker;
  readonly #context: TraceContext;
  readonly #select: (object: BpfObject) => void;
  /** Each probed file's listener, by the number under which the kernel's maps know the file. */
  readonly #listeners = new Map<number, (news: SharingNews) => void>();
  readonly #relays = new Map<boolean, Promise<Relays>>();
  #watch: Promise<SharingWatch> | undefined;
  readonly #loaded = new AsyncDisposableStack();

  /** `select` must configure an object to select the same tasks as the trace. */
  constructor(
    choice: ProbePlacement,
    linker: UprobeLinker,
    context: TraceContext,
    select: (object: BpfObject) => void,
  ) {
    // A command of ours is traced from its first instruction, with all that it starts, and only whole files give that.
    this.choice = choice === "auto" && context.scope.isOwnCommand ? "file" : choice;
    this.linker = linker;
    this.#context = context;
    this.#select = select;
  }

  /** Gives a new file its number, which it has until `dismiss` is called. */
  enrol(listener: (news: SharingNews) => void): number {
    let file = 0;
    while (this.#listeners.has(file)) file++;
    if (file >= MAX_FILES) throw new Error(`the trace already probes ${MAX_FILES} files on this node`);
    this.#listeners.set(file, listener);
    return file;
  }

  dismiss(file: number): void {
    this.#listeners.delete(file);
  }

  relays(isBatched: boolean): Promise<Relays> {
    const { meter } = this.#context;
    const relays =
      this.#relays.get(isBatched) ??
      Relays.load(isBatched, (ms) => meter.spendOnFiles(ms)).then((it) => this.#keep(it, meter.objects));
    this.#relays.set(isBatched, relays);
    return relays;
  }

  watch(): Promise<SharingWatch> {
    return (this.#watch ??= SharingWatch.load(this.#select, (news) => this.#tell(news)).then((it) =>
      this.#keep(it, this.#context.meter.companions),
    ));
  }

  /** Loads the watch while the first file is being searched. A failure is reported to whoever needs the watch. */
  prepare(): void {
    if (this.choice !== "file") this.watch().catch(() => undefined);
  }

  /** For an error in work that nobody waits for. */
  fail(error: unknown): void {
    this.#context.onFailure(error);
  }

  /** Call this once every placement has been removed. */
  async close(): Promise<void> {
    await this.#watch?.catch(() => undefined);
    await this.#loaded.disposeAsync();
  }

  #tell(news: SharingNews): void {
    this.#context.meter.spendUntilIdle();
    if (news.kind === "costly") this.#listeners.get(news.file)?.(news);
    else for (const listener of this.#listeners.values()) listener(news);
  }

  #keep<Tool extends Relays | SharingWatch>(tool: Tool, metered: Set<{ programFds(): number[] }>): Tool {
    metered.add(tool);
    return this.#loaded.adopt(tool, () => {
      metered.delete(tool);
      return tool.close();
    });
  }
}
