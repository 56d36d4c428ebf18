import { Command, CommanderError } from "commander";
import { hasCode, isSystemError, messageOf, TraceError } from "../base/error.ts";
import { VERSION } from "../base/installation.ts";
import { defineAuthoring } from "./cli/authoring-commands.ts";
import { defineArgdist, defineTplist, defineTrace } from "./cli/bcc-commands.ts";
import { defineBpftrace } from "./cli/bpftrace-command.ts";
import { addConnectionFlags } from "./cli/flags.ts";
import { defineCatalogue, defineDoctor, defineLogs, defineRun } from "./cli/gadget-commands.ts";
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
  .enablePositionalOptions()
  .exitOverride();
// They may also come before the command.
addConnectionFlags(program, { hidden: true });
defineRun(program, commandToTrace);
defineLogs(program);
for (const define of [defineArgdist, defineTrace, defineTplist, defineBpftrace])
  define(program, commandToTrace);
defineCatalogue(program);
defineAuthoring(program);
defineDoctor(program);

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
