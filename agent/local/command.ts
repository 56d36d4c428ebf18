import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { constants } from "node:os";
import { dirname, join } from "node:path";
import { isSystemError, messageOf, TraceError } from "../../base/error.ts";
import { builtFile } from "../../base/installation.ts";
import { sleep } from "../../base/timing.ts";
import { childNames, ownMembership } from "../linux/cgroups/hierarchy.ts";
import { processesIn, removeSubtree } from "../linux/cgroups/subtree.ts";
import { resolveCommand } from "../linux/process/executable.ts";
import { isRunning } from "../linux/process/threads.ts";
import type { Scope } from "../trace/scope.ts";
import { cgroupScope, localHierarchy } from "./local-scope.ts";

const CGROUP_PREFIX = "tracegadget-command-";

function makeCgroup(): string {
  const hierarchy = localHierarchy();
  // The cgroup goes below our own, so that our cgroup's limits also apply to the command.
  const parent = join(hierarchy.path, ownMembership(hierarchy).path);
  const path = join(parent, `${CGROUP_PREFIX}${process.pid}`);
  try {
    for (const name of childNames(parent).filter((child) => child.startsWith(CGROUP_PREFIX))) {
      // Remove the cgroups that killed runs have left behind.
      if (!isRunning(Number(name.slice(CGROUP_PREFIX.length)))) removeSubtree(join(parent, name));
    }
    mkdirSync(path, { recursive: true });
  } catch (error) {
    throw new TraceError(
      "unsupported",
      `cannot make a cgroup for the command; run as root, with sudo (${messageOf(error)})`,
    );
  }
  return path;
}

/** A command that runs in a cgroup of its own. */
export class Command {
  readonly scope: Scope;
  readonly #resolved: readonly string[];
  readonly #cgroup: string;
  #child: ChildProcess | undefined;

  constructor(argv: readonly string[]) {
    this.#resolved = resolveCommand(argv);
    this.#cgroup = makeCgroup();
    this.scope = { ...cgroupScope(this.#cgroup), isOwnCommand: true };
  }

  /** Resolves with the exit code, as a shell gives it. The command's output goes to our stderr. */
  async run(): Promise<number> {
    const launcher = ["--no-warnings", builtFile("enter-cgroup.cjs"), join(this.#cgroup, "cgroup.procs")];
    // Options meant for the command must not act on the launcher.
    const { NODE_OPTIONS, ...environment } = process.env;
    this.#child = spawn(process.execPath, [...launcher, ...this.#resolved], {
      stdio: ["inherit", 2, 2],
      env: { ...environment, TRACEGADGET_NODE_OPTIONS: NODE_OPTIONS },
    });
    const [code, signal] = (await once(this.#child, "exit")) as [number | null, NodeJS.Signals];
    return code ?? 128 + constants.signals[signal];
  }

  kill(signal: NodeJS.Signals): void {
    this.#child?.kill(signal);
  }

  /**
   * Removes the cgroup. Processes that the command left running are moved to our cgroup and live on, as they
   * would under a shell.
   */
  async dispose(): Promise<void> {
    for (let attempt = 0; attempt < 100 && !removeSubtree(this.#cgroup); attempt++) {
      for (const pid of processesIn(this.#cgroup)) {
        try {
          writeFileSync(join(dirname(this.#cgroup), "cgroup.procs"), String(pid));
        } catch (error) {
          if (!isSystemError(error, "ESRCH")) throw error;
        }
      }
      await sleep(10);
    }
  }
}
