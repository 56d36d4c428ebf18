import { Command } from "commander";
import { VERSION } from "../../base/installation.ts";
import { defineAuthoring } from "./authoring-commands.ts";
import { defineArgdist, defineTplist, defineTrace } from "./bcc-commands.ts";
import { defineBpftrace } from "./bpftrace-command.ts";
import { addConnectionFlags, addExamples } from "./flags.ts";
import {
  defineCatalogue,
  defineDoctor,
  defineGc,
  defineLogs,
  defineReplay,
  defineRun,
} from "./gadget-commands.ts";
import { defineWhy } from "./why-command.ts";

function defineCompletion(program: Command): void {
  const command = program
    .command("completion")
    .summary("print a script that completes commands, flags, gadgets, pods and traces")
    .argument("<shell>", "bash, zsh or fish")
    .action(async (shell: string) => (await import("./completion/shell-scripts.ts")).printShellScript(shell));
  addExamples(command, "source <(tracegadget completion bash)");
}

/** What defines each command, in the order of the help. */
const DEFINITIONS = new Map<string, (program: Command, commandToTrace: string[] | undefined) => void>([
  ["why", defineWhy],
  ["gc", defineGc],
  ["run", defineRun],
  ["logs", defineLogs],
  ["replay", defineReplay],
  ["argdist", defineArgdist],
  ["trace", defineTrace],
  ["tplist", defineTplist],
  ["bpftrace", defineBpftrace],
  ["gadgets", defineCatalogue],
  ["describe", defineCatalogue],
  ["gadget", defineAuthoring],
  ["doctor", defineDoctor],
  ["completion", defineCompletion],
]);

/**
 * Defines the command line. `commandToTrace` holds the words that followed `--`. If the line's first word names a
 * command, the others are left out, since defining them takes time.
 */
export function defineProgram(commandToTrace?: string[], firstWord = ""): Command {
  const program = new Command("kubectl tracegadget")
    .description("Trace Kubernetes pods, or local processes, with eBPF gadgets.")
    .version(VERSION)
    .enablePositionalOptions()
    .exitOverride();
  // As in kubectl, the connection flags may also come before the command's name.
  addConnectionFlags(program, { hidden: true });
  const named = DEFINITIONS.get(firstWord);
  for (const define of named ? [named] : new Set(DEFINITIONS.values())) define(program, commandToTrace);
  return addExamples(
    program,
    "kubectl tracegadget why deploy/api",
    "kubectl tracegadget gc deploy/api",
    "kubectl tracegadget run trace-open -l app=api",
    "kubectl tracegadget run --help",
  );
}
