// A launcher that prepares its own process and then executes bpftrace.
// Usage: launch-bpftrace PARENT_PID PROGRAM [ARG…]
import { existsSync, writeFileSync } from "node:fs";
import { messageOf } from "../../../base/error.ts";
import { native } from "../../linux/native/native.ts";

const [parent, ...argv] = process.argv.slice(2);

try {
  native.dieWithParent();
  if (process.ppid !== Number(parent)) process.exit(1);
  if (!existsSync("/sys/kernel/tracing/events")) native.mountPrivately("tracefs", "/sys/kernel/tracing");
  // If memory runs out, the kernel should kill bpftrace and not the agent.
  writeFileSync("/proc/self/oom_score_adj", "1000");
  native.exec(...argv);
} catch (error) {
  process.stderr.write(`ERROR: cannot prepare to run it, which needs root: ${messageOf(error)}\n`);
  process.exit(1);
}
