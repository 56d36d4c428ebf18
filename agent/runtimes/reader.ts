// A reader examines a runtime's file, for what a manifest cannot say: which build it is, where its functions and
// variables lie, and how to read its own count of what we report. A target names one with its key `reader`.
import type { ElfFile } from "../linux/elf/elf-file.ts";

/** A value for a member of a BPF struct: a number, text, or the elements or members of an array or a struct. */
export type Fact = number | string | boolean | undefined | readonly Fact[] | Facts;
export interface Facts {
  readonly [member: string]: Fact;
}

/** A running process that maps the file. Whatever is read from it is untrusted. */
export interface ProcessMemory {
  /** What to add to an address in the file to get its address in the process. */
  readonly bias: number;
  /** Gives undefined unless all of the bytes can be read. The length may be up to 1 MiB. */
  read(address: number, length: number): Promise<Buffer | undefined>;
}

/** Says why a process that was started with these arguments and this environment must not be probed. */
export type LaunchCheck = (args: string[], environment: string[]) => string | undefined;

/** What a reader has found in one file. */
export interface Build {
  /** As the runtime words it, such as "21.0.10". Undefined if the file does not say. */
  readonly version: string | undefined;
  /** Whether this version has been checked against the runtime's own figures. Status says so if it has not. */
  readonly isVerified: boolean;
  /** These reach the probes through `TG_FACTS`. */
  readonly facts: Facts;
  /** Facts that are slow to find, and that the probes can start without. They are added once the probes are in place. */
  laterFacts?(): Promise<Facts>;
  /**
   * The addresses for a probe that has this `site`. Each must be the start of an instruction, and for a return
   * program the start of a function. Throws an "unsupported" error that says why if the file has none.
   */
  sites(name: string): Promise<number[]>;
  /** What the user should know that this method cannot give in this file. */
  caveats?(method: string): string[];
  /**
   * Set this if probes could harm some processes of the file. They are then attached to one selected process at a
   * time, and not to the file. That works only for plain probes, not for USDT or return probes.
   */
  readonly checkLaunch?: LaunchCheck;
  /**
   * Reads the counter that the probes give to the tally as instance 0, or gives undefined if it is not there yet.
   * This is kept for as long as the file is probed, so it must not hold on to the file's contents.
   */
  readonly countCollections?: (memory: ProcessMemory) => Promise<number | undefined>;
}

export interface RuntimeReader {
  /** Set this if a build may have `checkLaunch`. */
  readonly checksLaunches?: true;
  /** Whether the file is this runtime. It may be asked of every executable in a container, so it must be cheap. */
  recognises(elf: ElfFile): Promise<boolean>;
  /** Throws an "unsupported" error that says why if the build cannot be traced. */
  read(elf: ElfFile): Promise<Build>;
}
