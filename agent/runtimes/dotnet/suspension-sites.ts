// Finds the functions by which CoreCLR stops and restarts its threads.
// https://github.com/dotnet/runtime/blob/main/src/coreclr/vm/threadsuspend.cpp
import { TraceError } from "../../../base/error.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { FunctionIndex, loadSection } from "../../linux/elf/function-index.ts";
import { locateFunction } from "../../linux/elf/locate-function.ts";

/** .NET 9 renamed both functions, and their messages with them. */
const MESSAGES = [
  { suspend: "Thread::SuspendAllThreads() - Success", resume: "ResumeAllThreads() - End" },
  { suspend: "Thread::SuspendRuntime() - Success", resume: "Thread::ResumeRuntime() - End" },
];

export interface SuspensionSites {
  /** `ThreadSuspend::SuspendEE`, whose first argument is the reason. Several threads may be in it at once. */
  request: number[];
  /** The function that stops the threads. From here to `resume`, a lock keeps other suspensions out. */
  suspend: number[];
  resume: number[];
}

async function onlyCallerOf(elf: ElfFile, targets: number[]): Promise<number> {
  const index = await FunctionIndex.of(elf);
  const callers = new Set(targets.flatMap((target) => index.callersOf(target)));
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
