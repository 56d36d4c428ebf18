// Runs in the VM: every gadget at once, in one process because Node starts slowly there.
import { spawn, spawnSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { cgroupScope } from "../../agent/local/local-scope.ts";
import { TraceLog } from "../../agent/trace/trace-log.ts";
import { Tracer } from "../../agent/trace/tracer.ts";
import { planTrace } from "../../catalogue/trace-plan.ts";
import { printRecords } from "./print-records.ts";

const CGROUP = "/sys/fs/cgroup/catalogue";
const PARAMS = {
  "trace-slow-io": { minDuration: "0s" },
  "trace-syscalls": { minDuration: "1s" },
  "trace-io": { fd: 1 },
};
const WORKLOAD = `echo $$ >${CGROUP}/cgroup.procs
  mkdir /tmp/here; mount -t tmpfs none /tmp/here; echo hello >/tmp/here/note
  ip link set lo up; nc -l -w 1 -p 8080; nc 127.0.0.1 1; timeout 1 nslookup -type=a orders.example 127.0.0.1
  dd if=/dev/zero of=/dev/null bs=64M count=1`;

writeFileSync("/sys/fs/cgroup/cgroup.subtree_control", "+memory");
mkdirSync(CGROUP);
writeFileSync(`${CGROUP}/memory.max`, "32M");

const waiting = spawn("/bin/sleep", ["600"], { stdio: "ignore" });
writeFileSync(`${CGROUP}/cgroup.procs`, String(waiting.pid));

const traces = [];
for (const gadget of process.argv.slice(2)) {
  const log = new TraceLog("vm");
  const tracer = await Tracer.start(
    await planTrace({ gadget, params: PARAMS[gadget] }),
    cgroupScope(CGROUP),
    log,
  );
  console.log(`loaded ${gadget}\n${gadget} ${JSON.stringify(tracer.coverage())}`);
  traces.push({ tracer, log });
}
spawnSync("/bin/sh", ["-c", WORKLOAD]);
waiting.kill();
for (const { tracer, log } of traces) {
  await tracer.stop();
  printRecords(log);
}
