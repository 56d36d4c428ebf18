// Finds the functions by which CoreCLR stops and restarts its threads.
// https://github.com/dotnet/runtime/blob/main/src/coreclr/vm/threadsuspend.cpp
import { TraceError } from "../../../base/error.ts";
import { disassemblerFor } from "../../linux/disassembly/disassembler.ts";
import { findFrame } from "../../linux/elf/eh-frame.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { locateFunction } from "../../linux/elf/locate-function.ts";
import type { Code } from "../../linux/elf/x86-references.ts";

/** .NET 9 renamed both functions, and their messages with them. */
const MESSAGES = [
  { suspend: "Thread::SuspendAllThreads() - Success", resume: "ResumeAllThreads() - End" },
  { suspend: "Thread::SuspendRuntime() - Success", resume: "Thread::ResumeRuntime() - End" },
];
const MAX_CALLS = 8;
const MAX_CALLER_BYTES = 16_384;

export interface SuspensionSites {
  /** `ThreadSuspend::SuspendEE`, whose first argument is the reason. Several threads may be in it at once. */
  request: number[];
  /** The function that stops the threads. From here to `resume`, a lock keeps other suspensions out. */
  suspend: number[];
  resume: number[];
}

export async function loadSection(elf: ElfFile, name: string): Promise<Code> {
  const section = elf.section(name);
  if (!section) throw new TraceError("unsupported", `it has no ${name} section`);
  return { bytes: await elf.contents(section), address: section.address };
}

/** Decoding from the caller's start proves that it is code, and that the call is not a coincidence of bytes. */
async function onlyCallerOf(elf: ElfFile, targets: number[]): Promise<number> {
  const [text, frames] = await Promise.all([loadSection(elf, ".text"), loadSection(elf, ".eh_frame")]);
  const disassembler = await disassemblerFor(elf.arch);
  const calls = targets.flatMap((target) => disassembler.possibleCalls(text.bytes, text.address, target));
  const callers = new Set<number>();
  for (const call of calls.length > MAX_CALLS ? [] : calls) {
    const frame = findFrame(frames.bytes, frames.address, call);
    if (!frame || frame.start < text.address || frame.end - frame.start > MAX_CALLER_BYTES) continue;
    // A cold part of a function has a frame of its own, but not the function's arguments.
    if (elf.arch === "x64" && !frame.startsLikeCall) continue;
    const bytes = text.bytes.subarray(frame.start - text.address, frame.end - text.address);
    const last = disassembler.decode(bytes, frame.start, ({ end }) => end <= call).at(-1);
    if (last?.address === call && last.flow === "call") callers.add(frame.start);
  }
  const [caller, ...others] = callers;
  if (caller === undefined || others.length > 0)
    throw new TraceError("unsupported", "no single function calls the one that suspends its threads");
  return caller;
}

export async function findSuspensionSites(elf: ElfFile): Promise<SuspensionSites> {
  const constants = await loadSection(elf, ".rodata");
  const messages = MESSAGES.find(({ suspend }) => constants.bytes.includes(suspend));
  if (!messages)
    throw new TraceError(
      "unsupported",
      "it lacks the messages that show where .NET 8 to 10 suspend their threads",
    );
  const suspend = await locateFunction(elf, [messages.suspend]);
  const resume = await locateFunction(elf, [messages.resume]);
  return { request: [await onlyCallerOf(elf, suspend)], suspend, resume };
}
