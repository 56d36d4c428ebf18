// A launcher that joins a cgroup and then executes the command, so that the command's exec is the first thing
// traced. A shell could do the same, but would change argv[0] and the environment.
// Usage: enter-cgroup CGROUP_PROCS EXECUTABLE ARGV0 [ARG…]
import { writeFileSync } from "node:fs";

const [procs = "", executable = "", ...argv] = process.argv.slice(2);

// Node ignores these signals, and the command would inherit that. An exec resets a signal that has a handler,
// so install one.
for (const signal of ["SIGPIPE", "SIGXFSZ"]) process.on(signal, () => undefined);

const environment = { ...process.env };
if (environment.TRACEGADGET_NODE_OPTIONS) environment.NODE_OPTIONS = environment.TRACEGADGET_NODE_OPTIONS;
delete environment.TRACEGADGET_NODE_OPTIONS;

writeFileSync(procs, String(process.pid));
process.execve?.(executable, argv, environment);
