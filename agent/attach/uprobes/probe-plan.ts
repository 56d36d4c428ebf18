// What an engine wants placed in one file. Whether the probes go on the file or on its processes is decided later.
import type { Target } from "../../../catalogue/manifest.ts";
import type { ProbePlacement } from "../../../crds/spec.ts";
import { hasUprobeBatches } from "../../linux/bpf/kernel-features.ts";
import type { Uprobe } from "../../linux/bpf/uprobe-linker.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import type { SettingCheck } from "../../runtimes/probe-setting.ts";
import type { Build, LaunchCheck } from "../../runtimes/reader.ts";

/** What is kept of a file that a reader has examined. */
export interface AttachedBuild extends Pick<Build, "version" | "isVerified" | "countCollections"> {
  /** The number by which the gadget's maps know the file. */
  file: number;
  biasOf: ElfFile["biasOf"];
}

/** A setting without which a probe does not fire in a process. */
export interface NeededSetting {
  /** Completes "it fires only". */
  condition: string;
  check: SettingCheck;
  biasOf: ElfFile["biasOf"];
}

/** What there is to tell of a file's probes. */
export interface ProbeReport {
  method: string;
  warnings: string[];
  /** Limits of the probes that the user should hear of, though they are no fault. */
  caveats: string[];
  build?: AttachedBuild;
  setting?: NeededSetting;
}

export interface ProbePlan extends ProbeReport {
  /** In the order in which they are to be attached. */
  uprobes: Uprobe[];
  /** Set if the probes could crash some processes. They then go only on single processes that pass this check. */
  checkLaunch?: LaunchCheck;
  /** Work that can wait until the probes are in place. It may still read the file. */
  afterPlacing?: () => Promise<void>;
  /** Frees what the probes needed, once they are gone. */
  release: () => Promise<void>;
}

/** Undefined means that the file is not the target after all. */
export type Planner = (elf: ElfFile, target: Target) => Promise<ProbePlan | undefined>;

/** Whether a trace may load its programs for links that hold many places. */
export function canBatch(placement: ProbePlacement): boolean {
  return hasUprobeBatches(placement === "process" ? "for processes" : "for whole files");
}

/** Says why these probes cannot go on single processes, if they cannot. */
export function obstacleToProcesses(uprobes: readonly Uprobe[]): string | undefined {
  if (uprobes.some(({ program }) => program.isBatched) && !hasUprobeBatches("for processes"))
    return "this kernel would probe only one thread of each process";
  // A perf event's return handler does not check the process, so every process's link would run for each return.
  if (uprobes.some(({ program, atReturn }) => atReturn && !program.isBatched))
    return "the kernel's return probe cannot be confined to a process here";
  return undefined;
}
