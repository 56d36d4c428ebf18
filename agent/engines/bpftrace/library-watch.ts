// Tells a script of the libraries that its containers load while it runs.
import { Serial } from "../../../base/serial.ts";
import type { Mapping, MappingListener } from "../../attach/uprobes/mapping-watch.ts";
import type { Scope, Workload } from "../../trace/scope.ts";
import type { ScriptTargetFinder } from "./script-targets.ts";

/** Past this many waiting reports of one container, all its processes are read again instead. */
const MAX_QUEUED_MAPPINGS = 1000;

export interface LibraryHandlers {
  /** Resolves once the script runs on the files that have been found so far. */
  catchUp(): Promise<void>;
  warn(message: string): void;
}

export class LibraryWatch implements MappingListener {
  readonly #scope: Scope;
  readonly #finder: ScriptTargetFinder;
  readonly #handlers: LibraryHandlers;
  /** Each container has its own queue, so that a file system that does not answer holds up no other. */
  readonly #queues = new WeakMap<Workload, { work: Serial; length: number }>();

  constructor(scope: Scope, finder: ScriptTargetFinder, handlers: LibraryHandlers) {
    this.#scope = scope;
    this.#finder = finder;
    this.#handlers = handlers;
  }

  onMissed(workload: Workload): void {
    this.#finder.scanAgain(workload);
  }

  onMapping(mapping: Mapping): void {
    const isNamed = this.#finder.namesOf(mapping.fileName).length > 0;
    // An exec also maps the loader, which in musl is the C library.
    if (!isNamed && !mapping.byExec) return mapping.finish(true);
    const workload = this.#scope.workloadOf(mapping.cgroupId);
    if (typeof workload !== "object") return mapping.finish(false);
    const queue = this.#queues.get(workload) ?? { work: new Serial(), length: 0 };
    this.#queues.set(workload, queue);
    if (queue.length >= MAX_QUEUED_MAPPINGS && !mapping.paused) return this.onMissed(workload);
    queue.length++;
    void queue.work.run(async () => {
      const isExamined = await this.#examine(workload, mapping, isNamed).catch(() => {
        // The next search meets the same error, and reports it.
        this.onMissed(workload);
        return false;
      });
      queue.length--;
      mapping.finish(isExamined);
    });
  }

  async #examine(workload: Workload, { pid, fileName, paused }: Mapping, isNamed: boolean): Promise<boolean> {
    const added = await this.#finder.addMapped(workload, pid);
    // A process that goes on running is left to the next check, which merges many changes into one restart.
    if (paused && added.length > 0) await this.#handlers.catchUp();
    if (!isNamed || added.includes(fileName)) return true;
    this.#handlers.warn(
      `a process with ${fileName} ended before it could be examined; its events are missing unless that file was already probed`,
    );
    return false;
  }
}
