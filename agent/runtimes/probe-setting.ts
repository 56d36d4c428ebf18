// Some USDT probes are in a runtime's file, but fire only if the process has a certain setting.
import type { ProcessMemory } from "./reader.ts";

/** Whether a process has the setting. It gives undefined if the process has gone, or has not read its settings yet. */
export type SettingCheck = (memory: ProcessMemory) => Promise<boolean | undefined>;

export interface ProbeSetting {
  /** Completes "it fires only", as in "with the JVM flag -XX:+DTraceMonitorProbes". */
  condition: string;
  /**
   * Gives undefined if the setting cannot be read from this file's processes. The check is kept for as long as the file
   * is probed, so it must not hold on to the file's contents.
   */
  findCheck?: () => Promise<SettingCheck | undefined>;
}

/**
 * Checks a setting that is a byte in the file's data. `started` is the address of a pointer that stays null until the
 * runtime has read its settings.
 */
export function byteCheck(
  setting: number | undefined,
  started: number | undefined,
): SettingCheck | undefined {
  if (!setting || !started) return undefined;
  return async (memory) => {
    const hasStarted = (await memory.read(memory.bias + started, 8))?.some((byte) => byte > 0);
    const value = hasStarted ? await memory.read(memory.bias + setting, 1) : undefined;
    return value && value[0] !== 0;
  };
}
