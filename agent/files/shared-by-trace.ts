import { CpuMeter } from "../linux/cpu-meter.ts";
import { FileAccess, type SharedByTrace } from "./file-access.ts";
import { FileBudget } from "./file-budget.ts";
import { ParsingTurns } from "./parsing-turns.ts";

/** Makes what the accesses to all of one trace's containers have in common. */
export function shareAmongContainers(meter: CpuMeter, budgetCores: number): SharedByTrace {
  return {
    meter,
    budget: new FileBudget(meter, budgetCores),
    turns: new ParsingTurns(),
    openFiles: new Set(),
    closings: new Set(),
  };
}

/** Gives access to the files of this process and its own children, for which no trace pays. */
export function ownFileAccess(): FileAccess {
  const access = new FileAccess("own", shareAmongContainers(new CpuMeter(), Number.POSITIVE_INFINITY));
  access.release();
  return access;
}
