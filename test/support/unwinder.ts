import { readFileSync } from "node:fs";
import { parseFrame } from "../../stream/stack-frames.ts";
import { inCgroup, makeCgroup } from "./local-tracing.ts";
import { workload } from "./paths.ts";
import { start } from "./programs.ts";

/** The unwinders that a process has started, and that have not ended. */
export function unwindersOf(pid) {
  return readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8")
    .split(" ")
    .filter((child) => child && readFileSync(`/proc/${child}/comm`, "utf8") === "unwinder\n")
    .map(Number);
}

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
