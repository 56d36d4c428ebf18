import type { Command } from "commander";
import type { ScriptFlags } from "../commands/bpftrace.ts";
import {
  addConnectionFlags,
  addExamples,
  addLimitFlags,
  addOutputFlags,
  addTargetFlags,
  collect,
} from "./flags.ts";

export function defineBpftrace(program: Command, commandToTrace: string[] | undefined): void {
  const command = program
    .command("bpftrace")
    .summary("run a bpftrace script for some pods only")
    .usage("[options] (-e SCRIPT | FILE | -) [parameter...]")
    .argument(
      "[words...]",
      "the script's file, or - for stdin, unless -e gives it; then its $1, $2 and so on",
    )
    .option("-e, --program <script>", "the script itself")
    .option("--list [pattern]", "list probes, as bpftrace -l does")
    .option(
      "-t, --target <pod>",
      "a pod, or KIND/NAME such as deploy/api; by default every pod in the namespace",
    )
    .option(
      "--unsafe",
      "allow system(), cat() and return probes that can crash the program, if the administrator has",
    )
    .option(
      "--opt <name[=value]>",
      "a named parameter, which the script reads with getopt(); repeatable",
      collect,
    )
    .option("--param <key=value>", "stringSize or mapKeys; repeatable", collect)
    .option("--filter <cel>", "keep only lines that match, such as 'data.message.contains(\"/etc\")'");
  addLimitFlags(command);
  addOutputFlags(command);
  addTargetFlags(command);
  addConnectionFlags(command);
  addExamples(
    command,
    "kubectl tracegadget bpftrace -l app=api -e 'tracepoint:syscalls:sys_enter_openat { @[str(args->filename)] = count(); }'",
    "kubectl tracegadget bpftrace -t deploy/api --list 'uprobe:libssl:SSL_*'",
    "sudo tracegadget bpftrace --local opens.bt -- make",
  ).action(async (words: string[]) => {
    const { bpftrace } = await import("../commands/bpftrace.ts");
    process.exitCode = await bpftrace(words, commandToTrace, command.optsWithGlobals<ScriptFlags>());
  });
}
