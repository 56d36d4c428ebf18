// Runs in the VM: starts each .bt tool under plain bpftrace, and then under us.
import { spawn, spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { Tracer } from "../../agent/engines/tracer.ts";
import { cgroupScope } from "../../agent/local/local-scope.ts";
import { TraceLog } from "../../agent/trace/trace-log.ts";
import { planTrace } from "../../catalogue/trace-plan.ts";

const CGROUP = "/sys/fs/cgroup/selected";
mkdirSync(CGROUP);
const waiting = spawn("/bin/sleep", ["9999"], { stdio: "ignore" });
writeFileSync(`${CGROUP}/cgroup.procs`, String(waiting.pid));

for (const tool of process.argv.slice(2)) {
  const bpftrace = readFileSync(`/tools/${tool}`, "utf8");
  const plain = spawnSync("bpftrace", ["-"], {
    input: `${bpftrace}\ninterval:ms:100 { exit(); }`,
    encoding: "utf8",
  });
  const refusal =
    plain.status === 0 ? undefined : (/(?:ERROR|error): .*/.exec(plain.stderr)?.[0] ?? plain.stderr);
  let ours = "starts";
  try {
    if (!refusal)
      await (
        await Tracer.start(await planTrace({ bpftrace }, "cluster"), cgroupScope(CGROUP), new TraceLog("vm"))
      ).stop();
  } catch (error) {
    ours = error.message;
  }
  console.log(`tool ${JSON.stringify({ tool, refusal, ours })}`);
}
waiting.kill();
