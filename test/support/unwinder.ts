import { parseFrame } from "../../stream/stack-frames.ts";
import { inCgroup, makeCgroup } from "./local-tracing.ts";
import { workload } from "./paths.ts";
import { childrenNamed, start } from "./programs.ts";

/** The unwinders that a process has started, and that have not ended. */
export const unwindersOf = (pid) => childrenNamed("unwinder", pid).map(Number);

/** A stack's functions on one line, innermost first and without offsets. */
export const functionsOf = (frames) =>
  frames.map((frame) => parseFrame(frame).name.replace(/\+0x\w+$/, "")).join(" < ");

/** Starts a program without frame pointers, in a cgroup that `flags` select. */
export async function startBareProgram() {
  const cgroup = makeCgroup();
  const program = start(inCgroup(cgroup, [workload("no-frame-pointers")]));
  await program.until(/ready/);
  return Object.assign(program, { flags: ["--cgroup", cgroup] });
}
