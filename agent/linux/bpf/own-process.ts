import { statSync } from "node:fs";
import { SelfInspector } from "./self-inspector.ts";

/** The kernel gives its first PID namespace this number. */
const FIRST_PID_NAMESPACE = 0xeffffffc;

export interface OwnProcess {
  /** On a nested node, as in kind, our PID namespace is not the kernel's first. */
  pidLevel: number;
  pidNamespace: number;
  /** The execs that led to a command of ours, or zero if we start none. */
  commandExecs: number;
}

/** Asks the kernel only if it must, as that means loading a program. */
export async function describeOwnProcess(startsCommand: boolean): Promise<OwnProcess> {
  const pidNamespace = statSync("/proc/self/ns/pid").ino;
  if (pidNamespace === FIRST_PID_NAMESPACE && !startsCommand)
    return { pidLevel: 0, pidNamespace, commandExecs: 0 };
  const inspector = await SelfInspector.load();
  try {
    // Our child execs the launcher, and that the command.
    return {
      pidLevel: inspector.pidLevel(),
      pidNamespace,
      commandExecs: startsCommand ? inspector.execCount() + 2 : 0,
    };
  } finally {
    await inspector.close();
  }
}
