// The runtime gives reasons as numbers. These are the names that dotnet-trace and PerfView show for them. Numbers
// that those tools do not know are named after the runtime's own constants.
// https://github.com/microsoft/perfview/blob/main/src/TraceEvent/Parsers/ClrTraceEventParser.cs
// https://github.com/dotnet/runtime/blob/main/src/coreclr/gc/gc.h
// https://github.com/dotnet/runtime/blob/main/src/coreclr/vm/threadsuspend.h

/** By the value of `gc_reason`. */
export const CAUSES = [
  "AllocSmall",
  "Induced",
  "LowMemory",
  "Empty",
  "AllocLarge",
  "OutOfSpaceSOH",
  "OutOfSpaceLOH",
  "InducedNotForced",
  "Internal",
  "InducedLowMemory",
  "InducedCompacting",
  "LowMemoryHost",
  "PMFullGC",
  "LowMemoryHostBlocking",
  "BgcTuningSOH",
  "BgcTuningLOH",
  "BgcStepping",
  "InducedAggressive",
];

/** By the value of `SUSPEND_REASON`. */
export const SUSPENSION_CAUSES = [
  "SuspendOther",
  "SuspendForGC",
  "SuspendForAppDomainShutdown",
  "SuspendForReJIT",
  "SuspendForShutdown",
  "SuspendForDebugger",
  "SuspendForGCPrep",
  "SuspendForDebuggerSweep",
  "SuspendForProfiler",
];
