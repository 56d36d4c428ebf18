import { statSync } from "node:fs";
import type { Shared } from "../../../base/shared.ts";
import type { SelfInspector } from "./self-inspector.ts";

/** The fixed inode number of the kernel's initial PID namespace (PROC_PID_INIT_INO). */
const FIRST_PID_NAMESPACE = 0xeffffffc;

export interface OwnProcess {
  /**
   * How deeply our PID namespace is nested. It is above zero on a node that is itself a container, as in
   * kind.
   */
  pidLevel: number;
  pidNamespace: number;
  /**
   * The kernel's exec count (`self_exec_id`) that a command started by us will have. Zero if we start none.
   */
  commandExecs: number;
}

/**
 * Gathers the facts about this process that BPF programs need in order to select tasks and report their ids.
 * It loads the self-inspector's BPF program only if the answers are not already known.
 */
export async function describeOwnProcess(
  startsCommand: boolean,
  shared: Shared<SelfInspector>,
): Promise<OwnProcess> {
  const pidNamespace = statSync("/proc/self/ns/pid").ino;
  if (pidNamespace === FIRST_PID_NAMESPACE && !startsCommand)
    return { pidLevel: 0, pidNamespace, commandExecs: 0 };
  await using resources = new AsyncDisposableStack();
  const inspector = await shared.use(resources);
  // A command is two execs away from us: our child executes the launcher, which executes the command.
  return {
    pidLevel: inspector.pidLevel(),
    pidNamespace,
    commandExecs: startsCommand ? inspector.execCount() + 2 : 0,
  };
}
