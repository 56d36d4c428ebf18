import type { Rewriting } from "../../../probes/bpftrace/rewriting.ts";
import type { Bucket, MapEntry } from "../../../stream/script-maps.ts";
import type { Diagnostics } from "./diagnostics.ts";
import { CALLS_MAP } from "./exit-probes.ts";
import type { LineAssembler } from "./line-assembler.ts";
import { LinePrefix } from "./line-prefix.ts";
import type { MapKeeper } from "./map-keeper.ts";
import { type Message, textOf } from "./messages.ts";

/**
 * A map that our addition to BEGIN prints in JSON. Its output arrives only once every probe is attached, so it marks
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
  warn(message: string): void;
  /** Puts the script's own names back in place of our paths. */
  restoreNames: (text: string) => string;
}

/** What differs between scripts and between releases of bpftrace. */
export interface OutputHabits {
  /** Whether bpftrace prints the maps as it exits, which a script's config can turn off. */
  printsMapsAtExit: boolean;
  /** The number of keys at which a map is full, if this release does not report that itself. */
  silentLimit: number | undefined;
  /** Whether the output is JSON, where a release may escape a key twice. */
  isJson: boolean;
}

/** How many keys a map takes in 0.17, where each bucket, and each half of an average, has one of its own. */
function keysTaken(aggregate: string, entries: MapEntry[]): number {
  if (!aggregate.endsWith("hist")) return entries.length * (["avg", "stats"].includes(aggregate) ? 2 : 1);
  return entries.flatMap(([, buckets]) => (buckets as Bucket[]).filter(({ count }) => count > 0)).length;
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
  readonly #habits: OutputHabits;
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
  /** The printf calls that the kernel counted, those that arrived, and the losses that bpftrace reported. */
  readonly #counts = { sent: 0, received: 0, lost: 0 };

  constructor(sinks: OutputSinks, habits: OutputHabits) {
    this.#sinks = sinks;
    this.#habits = habits;
  }

  get hasReachedEnd(): boolean {
    return this.#phase !== "running";
  }

  additions(): NonNullable<Rewriting["additions"]> {
    const { printsMapsAtExit, silentLimit, isJson } = this.#habits;
    // Where only its size shows that a map is full, each map must be seen once.
    const dumped = this.#sinks.maps.namesWhere(
      ({ mergeable, keyParts }) => mergeable || (silentLimit !== undefined && keyParts > 0),
    );
    const dump = [...dumped, ...(printsMapsAtExit ? [] : [SENT_MAP])]
      .map((name) => `print(${name}); `)
      .join("");
    const count = `${SENT_MAP} = count(); `;
    const start = isJson
      ? `${STARTED_MAP}["\\n"] = 1; print(${STARTED_MAP}); `
      : `printf("${this.prefix.mark("started")}"); `;
    return {
      // A map can be printed only if some statement fills it. This one never runs.
      begin: printsMapsAtExit ? start : `${start}if (nsecs == 0) { ${count}} `,
      end: `printf("${this.prefix.mark("dumping")}"); ${dump}printf("${this.prefix.mark("ended")}"); `,
      count,
      countMap: SENT_MAP,
    };
  }

  read(message: Message, diagnostics: Diagnostics): void {
    if (message.kind === "text") this.#readText(message.type, this.#sinks.restoreNames(message.bytes));
    else if (message.kind === "map") this.#readMap(message.name, message.entries);
    else if (message.kind === "lost") this.countLostEvents(message.count);
    else if (message.kind === "diagnostic") {
      diagnostics.add(message.diagnostic);
      if (message.isFailedUpdate) diagnostics.countFailedUpdate();
    } else {
      this.#sinks.countLost(1);
      this.#sinks.warn("some of bpftrace's output cannot be read or exceeds 16 MiB, and is counted as lost");
    }
  }

  /** Takes bpftrace's own count of the records that did not fit in its buffer. */
  countLostEvents(count: number): void {
    this.#counts.lost += count;
    this.#sinks.countLost(count);
  }

  /** Call when bpftrace has exited. */
  finish(): void {
    const prints = this.#undecided.splice(0);
    for (const [name, entries] of this.ending === "restart" ? new Map(prints) : prints) {
      if (this.ending === "restart") this.#sinks.maps.carry(name, entries);
      else this.#sinks.maps.print(name, entries, true);
    }
    this.#sinks.lines.endStale(true);
    const { sent, received, lost } = this.#counts;
    this.#sinks.countLost(sent - received - lost);
  }

  #readText(type: string, bytes: string): void {
    const { lines, maps } = this.#sinks;
    const phase = (["dumping", "ended"] as const).find((name) => bytes === this.prefix.mark(name));
    const prefixed = this.prefix.read(bytes);
    if (bytes === this.prefix.mark("started")) this.started.resolve();
    else if (phase) {
      this.#phase = phase;
      lines.forgetAwaited();
      for (const [name, entries] of this.#undecided.splice(0)) maps.print(name, entries, false);
    } else if (prefixed) {
      if (prefixed.kind === "counted") this.#counts.received++;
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
    if (name === SENT_MAP) return void (this.#counts.sent = Number(given[0]?.[1]));
    const { aggregate, mergeable } = maps.useOf(name);
    const { silentLimit = Number.POSITIVE_INFINITY } = this.#habits;
    if (keysTaken(aggregate, given) >= silentLimit)
      this.#sinks.warn(
        `the map ${name} is full at ${silentLimit} keys, and updates of any further key are lost; raise the parameter mapKeys`,
      );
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
    } else if ((this.#phase === "dumping") === mergeable) maps.carry(name, entries);
  }
}
