// Defines `argdist`, `trace` and `tplist`. They have bcc's short flags, except where kubectl's flags need the letter.
import { type Command, Option } from "commander";
import type { ArgdistFlags, TplistFlags, TraceFlags } from "../request/flags.ts";
import {
  addConnectionFlags,
  addExamples,
  addOutputFlags,
  addTargetFlags,
  addUprobeFlags,
  collect,
} from "./flags.ts";

const TARGET = "a pod, or KIND/NAME such as deploy/api; by default every pod in the namespace";

function addProbeFlags(command: Command): void {
  command
    .option(
      "-p, --pid <pid>",
      "only this process, by its id on the node; as the target of --local, also its descendants",
    )
    .option("--declarations <file>", "a provider's .d file, or C structs and typedefs; repeatable", collect)
    .option("-I, --include <header>", "accepted as in bcc; kernel types need no header", collect)
    .option("--uid <uid>", "only this user");
  addUprobeFlags(command);
}

export function defineArgdist(program: Command, commandToTrace: string[] | undefined): void {
  const specifiers: string[] = [];
  const add = (flag: string) => (specifier: string) => specifiers.push(`${flag} ${specifier}`);
  const command = program
    .command("argdist")
    .summary("histograms and counts of a function's, tracepoint's or USDT probe's values")
    .argument("[target]", TARGET)
    .option("-H, --histogram <specifier>", "a log2 histogram; repeatable", add("-H"))
    .option("-C, --count <specifier>", "counts of each value; repeatable", add("-C"))
    .option("-i, --interval <seconds>", "the time between summaries (1)")
    .option("-n, --number <count>", "stop after this many summaries")
    .option("-d, --duration <seconds>", "stop after this long")
    .option("-c, --cumulative", "do not clear the results at each interval")
    .option("-T, --top <rows>", "show only the most frequent rows")
    .option("-z, --string-size <bytes>", "cut strings to this length (80)")
    .option("-x, --hex", "show integer keys in hexadecimal")
    .option("-t, --tid <tid>", "only this thread")
    .option("--by <what>", "split the results by pod, container, namespace or node")
    .option("-o, --output <format>", "table (the default), json or yaml");
  addProbeFlags(command);
  addTargetFlags(command, { takenShortFlags: ["-c"] });
  addConnectionFlags(command, { takenShortFlags: ["-n"] });
  command
    .addHelpText(
      "after",
      `
Specifier: {p,r,t,u}:{library,category}:function(signature)[:types:expressions[:filter]][#label]

Examples:
  kubectl tracegadget argdist deploy/api -H 'r:c:read(int fd, void *buf, size_t n):u64:$latency/1000#read us'
  kubectl tracegadget argdist api-0 -C 'p:c:open(char *path):char*:path' -T 10 -i 5
  sudo tracegadget argdist --local -C 'u:python:gc__start():int:generation' -- python3 app.py`,
    )
    .action(async (target: string | undefined) => {
      const { argdist } = await import("../commands/bcc.ts");
      process.exitCode = await argdist(
        specifiers,
        { target, command: commandToTrace },
        command.optsWithGlobals<ArgdistFlags>(),
      );
    });
}

export function defineTrace(program: Command, commandToTrace: string[] | undefined): void {
  const command = program
    .command("trace")
    .summary("print a message at each hit of a function, tracepoint or USDT probe")
    .usage("[options] [target] <probe...>")
    .argument("<probe...>", `probes, after an optional target: ${TARGET}`)
    .option("-U, --user-stack", "add the user stack")
    .option("--frame-pointers", "with -U, follow frame pointers and leave the unwinder out; starts sooner")
    .option("-K, --kernel-stack", "add the kernel stack")
    .option("-a, --address", "start each frame with its address")
    .option("-M, --max-events <count>", "stop after this many events")
    .option("-z, --string-size <bytes>", "cut strings and buffers to this length (4096)")
    .option("-L, --tid <tid>", "only this thread")
    .option("--filter <cel>", "keep only events that match, such as 'data.message.contains(\"/etc\")'")
    .option("--duration <time>", "stop after this long, such as 30s")
    .option("--buffer-size <size>", "the kernel's event buffer on each node, such as 16Mi")
    .addOption(new Option("-T, --time", "the time is always shown").hideHelp())
    .addOption(new Option("-t, --timestamp", "the time is always shown").hideHelp());
  addProbeFlags(command);
  addOutputFlags(command);
  addTargetFlags(command);
  addConnectionFlags(command);
  command
    .addHelpText(
      "after",
      `
Probe: {p,r}:LIBRARY:FUNCTION[(signature)] | t:CATEGORY:NAME | u:LIBRARY:[PROVIDER:]NAME
       followed by [(predicate)] ["format"[, arguments]]

Examples:
  kubectl tracegadget trace -l app=api 'u:python:gc__start (generation == 2) "full collection"'
  kubectl tracegadget trace api-0 'r:c:read(int fd, char *buf) (retval > 0) "%d: %.*s", fd, retval, buf'
  kubectl tracegadget trace --cluster-scope api-0 'p:open do_sys_openat2 path=+0(%si):ustring' -K`,
    )
    .action(async (words: string[]) => {
      const { trace } = await import("../commands/bcc.ts");
      process.exitCode = await trace(words, commandToTrace, command.optsWithGlobals<TraceFlags>());
    });
}

export function defineTplist(program: Command, commandToTrace: string[] | undefined): void {
  const command = program
    .command("tplist")
    .summary("list USDT probes, functions or kernel tracepoints")
    .argument("[target]", "a pod, or KIND/NAME such as deploy/api")
    .argument("[pattern]", "such as 'hotspot:*gc*'")
    .option("-v, --verbose", "show arguments, sites and fields")
    .option("-l, --lib <library>", "only this library or program; with = in it, a label selector")
    .option("-p, --pid <pid>", "with --local: this process and its descendants")
    .option("--functions", "list functions")
    .option("--tracepoints", "list kernel tracepoints; the default when nothing is selected")
    .option("--declarations <file>", "a provider's .d file; repeatable", collect)
    .option("-o, --output <format>", "table (the default), json or yaml");
  addTargetFlags(command, { takenShortFlags: ["-l"] });
  addConnectionFlags(command);
  addExamples(
    command,
    "kubectl tracegadget tplist api-0 'hotspot:*gc*' -v",
    "kubectl tracegadget tplist api-0 --functions -l ssl 'SSL_read*'",
    "sudo tracegadget tplist --local -v 'sched:*'",
  ).action(async () => {
    const { tplist } = await import("../commands/tplist.ts");
    process.exitCode = await tplist(command.args, commandToTrace, command.optsWithGlobals<TplistFlags>());
  });
}
