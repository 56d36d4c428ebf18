// Each command imports its code only when it runs, so that `--help` starts quickly.
import type { Command } from "commander";
import type { DoctorFlags, LogsFlags, ReplayFlags, RunFlags } from "../request/flags.ts";
import {
  addConnectionFlags,
  addExamples,
  addFormatFlags,
  addLimitFlags,
  addOutputFlags,
  addRecordFlag,
  addTargetFlags,
  addUprobeFlags,
  collect,
  TARGET_HELP,
} from "./flags.ts";

export function defineRun(program: Command, commandToTrace: string[] | undefined): void {
  const command = program
    .command("run")
    .summary("start a trace, show its events, and remove it on exit")
    .argument(
      "[gadget]",
      "a name from `gadgets`, a package such as registry.example.com/name:v1, or with --local a ./folder",
    )
    .argument("[target]", TARGET_HELP)
    .option("-f, --filename <file>", "take the trace from a YAML file, or - for stdin")
    .option("--param <key=value>", "set a gadget parameter; repeatable", collect)
    .option("--sort <name>", "for a top, profile or snapshot gadget: what orders the rows")
    .option("--top <count>", "and how many rows to show")
    .option("--filter <cel>", "keep only events that match, such as 'data.kind == \"pause\"'")
    .option(
      "--export <output>",
      "also send the results there from the nodes: prometheus, stdout, otlpLogs=NAME or otlpMetrics=NAME; repeatable",
      collect,
    )
    .option("--buffer-size <size>", "the kernel's event buffer on each node, such as 16Mi")
    .option("--key <file>", "with --local: the public key that must have signed the package")
    .option("--allow-unsigned", "with --local: run a package without checking its signature")
    .option("--plain-http", "with --local: the package's registry has no TLS");
  addUprobeFlags(addLimitFlags(command));
  addOutputFlags(command);
  addTargetFlags(command);
  addConnectionFlags(command);
  addExamples(
    command,
    "kubectl tracegadget run trace-gc deploy/api --param minDuration=5ms",
    "kubectl tracegadget run trace-open -l app=api --filter 'data.error != null'",
    "sudo tracegadget run trace-gc --local -- python3 app.py",
  ).action(async (gadget: string | undefined, target: string | undefined) => {
    const { run } = await import("../commands/run.ts");
    const spec = gadget === undefined ? undefined : { gadget };
    const { sort, top, ...flags } = command.optsWithGlobals<RunFlags & { sort?: string; top?: string }>();
    for (const [name, value] of Object.entries({ sort, top }))
      if (value !== undefined) (flags.param ??= []).push(`${name}=${value}`);
    process.exitCode = await run(spec, { target, command: commandToTrace }, flags);
  });
}

export function defineGc(program: Command, commandToTrace: string[] | undefined): void {
  const command = program
    .command("gc")
    .summary("watch each pod's garbage collection: rate, time paused, longest pauses and heap")
    .argument("[target]", TARGET_HELP)
    .option("--param <key=value>", "set a parameter of trace-gc, such as language=jvm; repeatable", collect);
  addRecordFlag(addLimitFlags(command));
  addTargetFlags(command);
  addConnectionFlags(command);
  addExamples(
    command,
    "kubectl tracegadget gc deploy/api",
    "kubectl tracegadget gc -A --duration 5m --record gc.rec",
  );
  command.action(async (target: string | undefined) => {
    const { run } = await import("../commands/run.ts");
    const flags = command.optsWithGlobals<RunFlags>();
    const output = flags.dryRun ? undefined : "gc";
    process.exitCode = await run(
      { gadget: "trace-gc" },
      { target, command: commandToTrace },
      { ...flags, output },
    );
  });
}

export function defineLogs(program: Command): void {
  const command = program
    .command("logs")
    .summary("replay and follow a trace's events")
    .argument("<name>", "a TraceGadget, or ctg/NAME for a ClusterTraceGadget")
    .option("-f, --follow", "keep showing new events")
    .option("--since <time>", "replay only this much of the past, such as 5m")
    .option("--since-time <time>", "replay only from this time on, such as 2026-08-30T06:00:00Z")
    .option("--tail <count>", "replay only the last events or intervals, of all nodes together; -1 for all");
  addOutputFlags(command);
  addConnectionFlags(command);
  addExamples(
    command,
    "kubectl tracegadget logs gc -f --tail 20",
    "kubectl tracegadget logs gc --since 10m -o html > gc.html",
  );
  command.action(async (name: string) =>
    (await import("../commands/logs.ts")).logs(name, command.optsWithGlobals<LogsFlags>()),
  );
}

export function defineReplay(program: Command): void {
  const command = program
    .command("replay")
    .summary("show a recording or compare two, with no cluster")
    .argument("<file>", "what --record wrote, or - for stdin")
    .option("--filter <cel>", "keep only events that match, such as 'k8s.podName == \"api-0\"'")
    .option(
      "--diff <file>",
      "compare the stacks of the first recording (before) with this one's (after); -o may be table, wide, json, yaml or html",
    );
  addFormatFlags(command);
  addConnectionFlags(command, { hidden: true });
  addExamples(
    command,
    "tracegadget replay gc.rec --filter 'data.durationNs > 50000000'",
    "tracegadget replay gc.rec -o html > gc.html",
    "tracegadget replay before.rec --diff after.rec",
    "tracegadget replay before.rec --diff after.rec -o html > diff.html",
  );
  command.action(async (path: string) => {
    const flags = command.opts<ReplayFlags>();
    if (flags.diff === undefined) await (await import("../commands/replay.ts")).replay(path, flags);
    else await (await import("../commands/compare.ts")).compare(path, flags.diff, flags);
  });
}

export function defineCatalogue(program: Command): void {
  const gadgets = program
    .command("gadgets")
    .summary("list the gadgets")
    .option("-o, --output <format>", "json or yaml")
    .action(async (flags: { output?: string }) =>
      (await import("../commands/catalogue.ts")).listGadgets(flags.output),
    );
  const describe = program
    .command("describe")
    .summary("show the parameters and fields of a gadget, or of argdist, trace or bpftrace")
    .argument("<gadget>")
    .option("-o, --output <format>", "json or yaml")
    .action(async (name: string, flags: { output?: string }) =>
      (await import("../commands/catalogue.ts")).describeGadget(name, flags.output),
    );
  addExamples(gadgets, "kubectl tracegadget gadgets -o json");
  addExamples(describe, "kubectl tracegadget describe trace-gc");
  // People put connection flags in a shell alias, so even commands that need no cluster accept them.
  for (const command of [gadgets, describe]) addConnectionFlags(command, { hidden: true });
}

export function defineDoctor(program: Command): void {
  const command = program
    .command("doctor")
    .summary("check the installation and each node, and say what to fix")
    .option("--local", "check this machine instead")
    .option("--start-agents", "start the agents if no trace has, so that they can check their nodes")
    .option("-o, --output <format>", "json or yaml");
  addConnectionFlags(command);
  addExamples(command, "kubectl tracegadget doctor --start-agents", "sudo tracegadget doctor --local");
  command.action(async () => {
    process.exitCode = await (await import("../commands/doctor.ts")).doctor(
      command.optsWithGlobals<DoctorFlags>(),
    );
  });
}
