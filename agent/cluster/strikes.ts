import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { V1ContainerStateTerminated } from "@kubernetes/client-node";
import * as z from "zod";
import { messageOf } from "../../base/error.ts";
import { Serial } from "../../base/serial.ts";
import { log } from "../../base/service.ts";
import { sleep } from "../../base/timing.ts";
import type { Problem } from "../../crds/status.ts";
import type { Trace } from "../../crds/trace.ts";
import { blame, endedAfter } from "./blame.ts";
import { keepMark, readMark, type WorkMark } from "./work-mark.ts";

export const MAX_STRIKES = 3;
/** A trace that has not been set aside is forgiven after this long without a strike. */
export const FORGIVEN_AFTER_MS = 24 * 60 * 60 * 1000;
const MAX_REMEMBERED = 1000;
/**
 * How long to wait for the kubelet to publish how the last agent ended, and for other loads before a
 * suspect's.
 */
const PATIENCE_MS = 15_000;
const POLL_MS = 100;

/**
 * The strikes on disk, by `strikeName`, with the latest last. Suspects share a strike, so a count may be a
 * fraction.
 */
const ledger = z.array(
  z.tuple([z.string(), z.object({ count: z.number(), atMs: z.number(), ending: z.string() })]),
);

type Entry = z.infer<typeof ledger>[number][1];

/** The key for a trace's strikes. A changed spec, or a new trace of the same name, starts with none. */
export function strikeName({ metadata }: Trace): string {
  return `${metadata.uid}/${metadata.generation}`;
}

/**
 * Whether a trace has reached the limit. The margin allows for shares such as thirds, which do not add up
 * exactly.
 */
const isOut = ({ count }: Entry): boolean => count > MAX_STRIKES - 0.001;

/**
 * Counts the agent's deaths against the traces that caused them, and sets a trace aside after `MAX_STRIKES`.
 * The counts are kept in a folder that survives a restart of the agent's container.
 */
export class Strikes {
  readonly #entries = new Map<string, Entry>();
  readonly #loads = new Set<Promise<unknown>>();
  readonly #suspectLoads = new Serial();

  /** Call before any trace runs. `lastEnd` is what the pod's status now says of the previous container. */
  static async open(folder: string, lastEnd: () => V1ContainerStateTerminated | undefined): Promise<Strikes> {
    const strikes = new Strikes();
    const [ledgerPath, markPath] = [join(folder, "strikes.json"), join(folder, "work-mark")];
    strikes.#read(ledgerPath);
    const mark = readMark(markPath);
    if (mark && (mark.running || mark.jobs.length > 0)) await strikes.#judge(mark, lastEnd);
    try {
      keepMark(markPath);
      writeFileSync(`${ledgerPath}.new`, JSON.stringify([...strikes.#entries].slice(-MAX_REMEMBERED)));
      renameSync(`${ledgerPath}.new`, ledgerPath);
    } catch (error) {
      log.error(`a trace that crashes this agent cannot be set aside: ${messageOf(error)}`);
    }
    return strikes;
  }

  /** Why the trace must not run on this node, if it must not. */
  objection(trace: Trace): Problem | undefined {
    const entry = this.#entries.get(strikeName(trace));
    if (!entry || !isOut(entry)) return undefined;
    return {
      reason: "SetAside",
      message:
        `the node's agent died at least ${MAX_STRIKES} times while working for this trace (last, it ${entry.ending}), ` +
        "so the trace is set aside there; change its spec or recreate it to try again",
    };
  }

  /**
   * Runs a trace's load. Traces normally load side by side, and so share the blame for a crash. A trace that
   * already has strikes waits for the other loads first, so that a further crash is blamed on it alone.
   */
  load<Result>(trace: Trace, work: () => Promise<Result>): Promise<Result> {
    const begin = (): Promise<Result> => {
      const loading = work();
      this.#loads.add(loading);
      return loading.finally(() => this.#loads.delete(loading));
    };
    if (!this.#entries.has(strikeName(trace))) return begin();
    return new Promise((resolve) => {
      void this.#suspectLoads.run(async () => {
        await sleep(POLL_MS);
        for (let waitedMs = 0; this.#loads.size > 0 && waitedMs < PATIENCE_MS; waitedMs += POLL_MS)
          await sleep(POLL_MS);
        resolve(begin());
      });
    });
  }

  #read(path: string): void {
    try {
      for (const [name, entry] of ledger.parse(JSON.parse(readFileSync(path, "utf8"))))
        if (isOut(entry) || Date.now() - entry.atMs < FORGIVEN_AFTER_MS) this.#entries.set(name, entry);
    } catch {
      // The file does not exist on the agent's first start.
    }
  }

  async #judge(mark: WorkMark, lastEnd: () => V1ContainerStateTerminated | undefined): Promise<void> {
    const known = (): V1ContainerStateTerminated | undefined => {
      const end = lastEnd();
      return end && endedAfter(mark, end) ? end : undefined;
    };
    for (let waitedMs = 0; !known() && waitedMs < PATIENCE_MS; waitedMs += POLL_MS) await sleep(POLL_MS);
    const end = known();
    if (!end)
      return log.warn("the pod's status does not say how the last agent ended, so no trace is blamed");
    const { suspects = [], ending = "" } = blame(mark, end) ?? {};
    for (const name of suspects) {
      const count = (this.#entries.get(name)?.count ?? 0) + 1 / suspects.length;
      this.#entries.delete(name);
      this.#entries.set(name, { count, atMs: Date.now(), ending });
      log.warn({ trace: name, strikes: count }, `the last agent ${ending} while working for this trace`);
    }
  }
}
