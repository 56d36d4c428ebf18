import { Command, CommanderError } from "commander";
import { hasCode, isSystemError, messageOf, TraceError } from "../base/error.ts";
import { VERSION } from "../base/installation.ts";
import {
  addConnectionFlags,
  addOutputFlags,
  collect,
  type DoctorFlags,
  type LogsFlags,
  type RunFlags,
} from "./flags.ts";
import { interrupt } from "./interrupt.ts";
import { say } from "./output/messages.ts";

const FAILED = 1;
const BAD_USAGE = 2;

// What follows `--` is a command to trace, and none of our business.
const separator = process.argv.indexOf("--", 2);
const ownArguments = process.argv.slice(2, separator < 0 ? undefined : separator);
const commandToTrace = separator < 0 ? undefined : process.argv.slice(separator + 1);

const program = new Command("kubectl tracegadget")
  .description("Trace Kubernetes pods, or local processes, with eBPF gadgets.")
  .version(VERSION)
  .exitOverride();
addConnectionFlags(program);
program.configureHelp({ showGlobalOptions: true });

// Each command loads its own code, which keeps --help quick.
addOutputFlags(
  program
    .command("run")
    .summary("start a trace, show its events, and remove it on exit")
    .argument("[gadget]", "a name from `gadgets`")
    .argument("[target]", "a pod, or KIND/NAME such as deploy/api; by default every pod in the namespace")
    .option("-f, --filename <file>", "take the trace from a YAML file, or - for stdin")
    .option("-l, --selector <labels>", "select pods by label, such as app=api")
    .option("-c, --container <name>", "trace only this container; repeatable", collect)
    .option("-A, --all-namespaces", "trace pods in every namespace, with a ClusterTraceGadget")
    .option("--node <name>", "trace only on the node with this kubernetes.io/hostname label")
    .option("--param <key=value>", "set a gadget parameter; repeatable", collect)
    .option("--filter <cel>", "keep only events that match, such as 'data.kind == \"pause\"'")
    .option("--duration <time>", "stop after this long, such as 30s")
    .option("--buffer-size <size>", "the kernel's event buffer on each node, such as 16Mi")
    .option("--name <name>", "name the trace")
    .option("--detach", "leave the trace running and exit; read it with `logs`")
    .option("--dry-run", "print the resource instead of creating it")
    .option("--local", "trace this machine, with no cluster: -- COMMAND, --cgroup, --pid or --host")
    .option("--cgroup <path>", "with --local: trace this cgroup and those below it")
    .option("--pid <pid>", "with --local: trace this process and its descendants")
    .option("--host", "trace the whole machine (--local), or also the nodes' own processes (-A)"),
)
  .addHelpText(
    "after",
    `
Examples:
  kubectl tracegadget run trace-gc deploy/api --param minDuration=5ms
  kubectl tracegadget run trace-open -l app=api --filter 'data.error != null'
  sudo tracegadget run trace-gc --local -- python3 app.py`,
  )
  .action(async (gadget: string | undefined, target: string | undefined, _flags, command: Command) => {
    const { run } = await import("./commands/run.ts");
    process.exitCode = await run(
      { gadget, target, command: commandToTrace },
      command.optsWithGlobals<RunFlags>(),
    );
  });

addOutputFlags(
  program
    .command("logs")
    .summary("replay and follow a trace's events")
    .argument("<name>", "a TraceGadget, or ctg/NAME for a ClusterTraceGadget")
    .option("-f, --follow", "keep showing new events")
    .option("--since <time>", "replay only this much of the past, such as 5m"),
).action(async (name: string, _flags, command: Command) => {
  await (await import("./commands/logs.ts")).logs(name, command.optsWithGlobals<LogsFlags>());
});

program
  .command("gadgets")
  .summary("list the gadgets")
  .option("-o, --output <format>", "json or yaml")
  .action(async (flags: { output?: string }) =>
    (await import("./commands/catalogue.ts")).listGadgets(flags.output),
  );

program
  .command("describe")
  .summary("show a gadget's parameters and fields")
  .argument("<gadget>")
  .option("-o, --output <format>", "json or yaml")
  .action(async (name: string, flags: { output?: string }) =>
    (await import("./commands/catalogue.ts")).describeGadget(name, flags.output),
  );

program
  .command("doctor")
  .summary("check the installation and each node, and say what to fix")
  .option("--local", "check this machine instead")
  .option("--start-agents", "start the agents if no trace has, so that they can check their nodes")
  .option("-o, --output <format>", "json or yaml")
  .action(async (_flags, command: Command) => {
    process.exitCode = await (await import("./commands/doctor.ts")).doctor(
      command.optsWithGlobals<DoctorFlags>(),
    );
  });

for (const stream of [process.stdout, process.stderr]) {
  stream.on("error", (error) => {
    // The reader has had enough, as `head` does.
    if (!isSystemError(error, "EPIPE", "EIO")) {
      process.exitCode = FAILED;
      if (stream === process.stdout) say(`error: cannot write the output: ${messageOf(error)}`);
    }
    interrupt();
  });
}

try {
  await program.parseAsync(ownArguments, { from: "user" });
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : BAD_USAGE;
  else {
    process.exitCode = hasCode(error, "invalid") ? BAD_USAGE : FAILED;
    const text =
      error instanceof TraceError || !(error instanceof Error) ? messageOf(error) : (error.stack ?? "");
    for (const line of `error: ${text}`.split("\n")) say(line);
  }
}
