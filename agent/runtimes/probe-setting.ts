// Some USDT probes are in a runtime's file, but fire only if the process has a certain setting.
import { readAddress } from "../linux/elf/elf-file.ts";
import type { ProcessMemory } from "./reader.ts";

/** Whether a process has the setting. It gives undefined if the process has gone, or has not read its settings yet. */
export type SettingCheck = (memory: ProcessMemory) => Promise<boolean | undefined>;

export interface ProbeSetting {
  /** Completes "it fires only", as in "with the JVM flag -XX:+DTraceMonitorProbes". */
  condition: string;
  /** What else the user should know of the probe in this file. */
  caveat?: string;
  /**
   * Gives undefined if the setting cannot be read from this file's processes. The check is kept for as long as the file
   * is probed, so it must not hold on to the file's contents.
   */
  findCheck?: () => Promise<SettingCheck | undefined>;
}

/**
 * Checks a setting that is a byte in the file's data. `started` is the address of a pointer that stays null until the
 * runtime has read its settings. While the loader is still mapping the file, other bytes lie there, so the pointer
 * must lead somewhere, and `isExpected` may test the word that it leads to.
 */
export function byteCheck(
  setting: number | undefined,
  started: number | undefined,
  isExpected: (word: number, bias: number) => boolean = () => true,
): SettingCheck | undefined {
  if (!setting || !started) return undefined;
  return async (memory) => {
    const wordAt = async (address: number | undefined): Promise<number | undefined> => {
      const bytes = address ? await memory.read(address, 8) : undefined;
      return bytes && readAddress(bytes, 0);
    };
    const word = await wordAt(await wordAt(memory.bias + started));
    if (word === undefined || !isExpected(word, memory.bias)) return undefined;
    const value = await memory.read(memory.bias + setting, 1);
    return value && value[0] !== 0;
  };
}
