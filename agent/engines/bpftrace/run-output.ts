import type { MapEntry } from "../../../stream/script-maps.ts";
import { CALLS_MAP } from "./exit-probes.ts";
import type { LineAssembler } from "./line-assembler.ts";
import { LinePrefix } from "./line-prefix.ts";
import type { MapKeeper } from "./map-keeper.ts";
import { type Message, textOf } from "./messages.ts";

/**
 * A map that our addition to BEGIN prints. Its output arrives only once every probe is attached, so it marks
 * the start. Its key also shows how this release of bpftrace escapes keys.
 */
const STARTED_MAP = "@tg_started";
/**
 * A map that counts the printf calls made in the kernel. bpftrace learns of a loss only from the next record,
 * so it never reports the last losses; comparing this count with the lines received finds them.
 */
const SENT_MAP = "@tg_sent";

export interface OutputSinks {
  lines: LineAssembler;
  maps: MapKeeper;
  countLost(count: number): void;
  /** Puts the script's own names back in place of our paths. */
  restoreNames: (text: string) => string;
}

function unescaped(key: string): string {
  return key.replace(/\\(?:uffffff(..)|u(....)|(.))/gs, (whole, byte?: string, unit?: string) =>
    (byte ?? unit)
      ? String.fromCharCode(Number.parseInt(byte ?? unit ?? "", 16))
      : (JSON.parse(`"${whole}"`) as string),
  );
}

/**
 * Interprets the output of one run of bpftrace, from its start to its last map, and passes each part to its
 * sink.
 */
export class RunOutput {
  readonly prefix = new LinePrefix();
  readonly started = Promise.withResolvers<void>();
  /** Set while the run is being stopped. It says whether another run will follow. */
  ending: "restart" | "stop" | undefined;
  readonly #sinks: OutputSinks;
  /**
   * How far the run has got. In "dumping", our addition to END prints every mergeable map, before the
   * script's own END can clear them.
   */
  #phase: "running" | "dumping" | "ended" = "running";
  /**
   * Maps printed after the stop signal but before END's mark. If the mark was lost in a flood, these are the
   * final prints.
   */
  readonly #undecided: [string, MapEntry[]][] = [];
  #escapesTwice = false;
  #unaccounted = 0;

  constructor(sinks: OutputSinks) {
    this.#sinks = sinks;
  }

  get hasReachedEnd(): boolean {
    return this.#phase !== "running";
  }

  additions(): { begin: string; end: string; count: string } {
    const dump = this.#sinks.maps.mergeableNames.map((name) => `print(${name}); `).join("");
    return {
      begin: `${STARTED_MAP}["\\n"] = 1; print(${STARTED_MAP}); `,
      end: `printf("${this.prefix.mark("dumping")}"); ${dump}printf("${this.prefix.mark("ended")}"); `,
      count: `${SENT_MAP} = count(); `,
    };
  }

  read(message: Message): void {
    if (message.kind === "text") this.#readText(message.type, this.#sinks.restoreNames(message.bytes));
    else if (message.kind === "map") this.#readMap(message.name, message.entries);
    else if (message.kind === "lost") {
      this.#unaccounted -= message.count;
      this.#sinks.countLost(message.count);
    }
  }

  /** Call when bpftrace has exited. */
  finish(): void {
    const prints = this.#undecided.splice(0);
    for (const [name, entries] of this.ending === "restart" ? new Map(prints) : prints) {
      if (this.ending === "restart") this.#sinks.maps.carry(name, entries);
      else this.#sinks.maps.print(name, entries, true);
    }
    this.#sinks.lines.endStale(true);
    this.#sinks.countLost(this.#unaccounted);
  }

  #readText(type: string, bytes: string): void {
    const { lines, maps } = this.#sinks;
    const phase = (["dumping", "ended"] as const).find((name) => bytes === this.prefix.mark(name));
    const prefixed = this.prefix.read(bytes);
    if (phase) {
      this.#phase = phase;
      for (const [name, entries] of this.#undecided.splice(0)) maps.print(name, entries, false);
    } else if (prefixed) {
      if (prefixed.kind === "counted") this.#unaccounted--;
      lines.addPrefixed(prefixed);
    } else if (this.ending !== "restart" || this.#phase === "running" || type !== "printf")
      lines.addBare(type, bytes);
  }

  #readMap(name: string, given: MapEntry[]): void {
    const { maps, restoreNames } = this.#sinks;
    if (name === STARTED_MAP) {
      this.#escapesTwice = given[0]?.[0] !== "\n";
      return this.started.resolve();
    }
    if (name === CALLS_MAP) return;
    if (name === SENT_MAP) return void (this.#unaccounted += Number(given[0]?.[1]));
    const entries = given.map(
      ([key, value]): MapEntry => [
        key && restoreNames(this.#escapesTwice ? textOf(unescaped(key)) : key),
        value,
      ],
    );
    if (this.#phase === "running") {
      if (this.ending) this.#undecided.push([name, entries]);
      else maps.print(name, entries, false);
    } else if (this.ending !== "restart") {
      if (this.#phase === "ended") maps.print(name, entries, true);
    } else if (this.#phase === "dumping" || !maps.mergeableNames.includes(name)) maps.carry(name, entries);
  }
}
