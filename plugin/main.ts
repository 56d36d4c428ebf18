// Runs the command line, and turns any error into a message and an exit code.
import { CommanderError } from "commander";
import { hasCode, isSystemError, messageOf, TraceError } from "../base/error.ts";
import { loginWarnings, userPatience } from "../kube/user-feedback.ts";
import { withKubectlSpellings } from "./cli/kubectl-spellings.ts";
import { defineProgram } from "./cli/program.ts";
import { say, sayWaiting } from "./terminal/messages.ts";

const FAILED = 1;
const BAD_USAGE = 2;

// The words after `--` are a command to trace, so commander must not parse them.
const separator = process.argv.indexOf("--", 2);
const ownArguments = process.argv.slice(2, separator < 0 ? undefined : separator);
const program = defineProgram(separator < 0 ? undefined : process.argv.slice(separator + 1), ownArguments[0]);

for (const stream of [process.stdout, process.stderr]) {
  stream.on("error", (error) => {
    // A reader that closes the pipe early, as `head` does, is not a failure.
    if (isSystemError(error, "EPIPE", "EIO")) return;
    // The code is set at exit, because the command would otherwise overwrite it with its own.
    process.once("exit", () => (process.exitCode = FAILED));
    if (stream === process.stdout) say(`error: cannot write the output: ${messageOf(error)}`);
  });
}

async function runCommand(): Promise<void> {
  userPatience.waiting.listen((message) => sayWaiting("busy server", message));
  loginWarnings.listen(say);
  await program.parseAsync(withKubectlSpellings(program, ownArguments), { from: "user" });
}

const running =
  ownArguments[0] === "__complete"
    ? import("./cli/completion/complete.ts").then((it) => it.printCompletions(program, process.argv.slice(3)))
    : runCommand();

running.catch((error: unknown) => {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : BAD_USAGE;
  else {
    process.exitCode = hasCode(error, "invalid") ? BAD_USAGE : FAILED;
    const text =
      error instanceof TraceError || !(error instanceof Error) ? messageOf(error) : (error.stack ?? "");
    for (const line of `error: ${text}`.split("\n")) say(line);
  }
});
