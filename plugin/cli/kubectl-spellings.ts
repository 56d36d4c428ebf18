// kubectl reads some spellings of flags that commander does not: `--follow=true`, `-n=shop` and `--dry-run=client`.
import type { Command, Option } from "commander";
import { TraceError } from "../../base/error.ts";
import { unknownName } from "../../base/suggest.ts";
import { DRY_RUN_ON_SERVER } from "./flags.ts";

const DRY_RUNS = new Map([
  ["client", ["--dry-run"]],
  ["server", [DRY_RUN_ON_SERVER]],
  ["none", []],
]);

function respell(option: Option, flag: string, value: string): string[] {
  if (!option.isBoolean())
    return [option.long && option.optional ? `${option.long}=${value}` : [flag, value]].flat();
  const isDryRun = flag === "--dry-run";
  const words = isDryRun ? DRY_RUNS.get(value) : undefined;
  if (words) return words;
  if (/^(1|t|true)$/i.test(value)) return [flag];
  if (/^(0|f|false)$/i.test(value)) return [];
  const choices = isDryRun ? [...DRY_RUNS.keys()] : ["true", "false"];
  throw new TraceError("invalid", `${flag}: ${unknownName("value", value, choices)}`);
}

/** Rewrites those spellings, and leaves every other word as it is. */
export function withKubectlSpellings(program: Command, words: string[]): string[] {
  let command = program;
  let isValue = false;
  return words.flatMap((word) => {
    if (isValue) {
      isValue = false;
      return word;
    }
    command = command.commands.find((it) => it.name() === word) ?? command;
    const [, flag = word, value] = /^(-[^=]+)=(.*)$/s.exec(word) ?? [];
    const option = command.options.find(({ short, long }) => flag === short || flag === long);
    isValue = value === undefined && option?.required === true;
    return option && value !== undefined ? respell(option, flag, value) : word;
  });
}
