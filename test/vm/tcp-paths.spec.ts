// The TCP gadgets depend on details that differ between kernels, MPTCP's above all. So the workloads of their own
// specs also run on Debian's kernels.
import { realpathSync } from "node:fs";
import { expect, it } from "vitest";
import { differences } from "../differential/support/differences.ts";
import { ROOT } from "../support/paths.ts";
import { succeed } from "../support/programs.ts";
import { asLifecycleLines, asLossLines, asTransferLines, TCP_WORKLOADS } from "../support/tcp-workloads.ts";
import { boot } from "./boot.ts";

const PYTHON_LIBRARY = realpathSync("/usr/bin/python3").replace("/bin/", "/lib/");

async function files() {
  const { stdout } = await succeed(["sh", "-c", `ldd /bin/ip ${PYTHON_LIBRARY}/lib-dynload/_ctypes.*`]);
  return {
    ...Object.fromEntries(stdout.match(/(?<==> )\S+/g).map((path) => [path, path])),
    "/usr/bin/ip": "/bin/ip",
    "/usr/bin/python3": "/usr/bin/python3",
    "/workloads/tcp": TCP_WORKLOADS,
    "/workloads/io_uring.py": `${ROOT}/test/workloads/io_uring.py`,
    [PYTHON_LIBRARY]: PYTHON_LIBRARY,
  };
}

/** Shell functions. The workload reads its lines from descriptor 3. */
const STEPS = `cd $(mktemp -d); group=/sys/fs/cgroup/$(basename $PWD); mkdir $group; mkfifo input
  await() { until grep -qs "$1" $2 || ! kill -0 $3; do sleep 0.2; done; }
  work() {
    sh -c 'echo 0 >$0/cgroup.procs; exec /usr/bin/unshare --net sh -c "/usr/bin/ip link set lo up; exec python3 -S -B $*"' \\
      $group /workloads/tcp/$1.py $2 <input >truth 2>&1 & worker=$!
    exec 3>input
  }
  trace() {
    node /opt/tracegadget/build/plugin.cjs run "$@" --local -o json --cgroup $group >records 2>said & tracer=$!
    await Tracing said $tracer
  }
  finish() { kill -INT $tracer; wait $tracer; cat said records truth; echo >&3; exec 3>&-; wait $worker; }`;

const stepsOn = (kernel) => ({
  // The kernel finishes some closes after the program has gone on.
  lifecycles: `${STEPS}; trace trace-tcp; work lifecycles; await done truth $worker
    for _ in $(seq 100); do [ $(grep -c '"event"' records) -ge $(grep -c '^[0-9]' truth) ] || sleep 0.2; done; finish`,
  transfers: `${STEPS}; trace top-tcp --param interval=1h --param top=100
    work transfers ${kernel === "6.1" ? "syscalls" : "tracepoints"}; wait $worker; trap '' PIPE; finish; true`,
  losses: `${STEPS}; work losses; await ready truth $worker; trace trace-tcp-retransmit; echo >&3; await done truth $worker; finish`,
});

it.each(["6.1", "6.12"])("the TCP gadgets agree with their workloads on Linux %s", async (kernel) => {
  const { lifecycles, transfers, losses } = await boot({ kernel, cgroups: 2, files, steps: stepsOn(kernel) });
  const truthOf = ({ output }) => output.match(/^\d+ .*/gm) ?? [];
  const runs = [lifecycles, transfers, losses];
  expect({
    faults: runs.flatMap(({ output, lost }) => [...lost, ...(output.match(/Traceback.*/s) ?? [])]),
    lifecycles: differences(asLifecycleLines(lifecycles.events, truthOf(lifecycles)), truthOf(lifecycles)),
    transfers: differences(asTransferLines(transfers.summaries), truthOf(transfers)),
    losses: differences(asLossLines(losses.events), truthOf(losses)),
  }).toEqual({ faults: [], lifecycles: [], transfers: [], losses: [] });
});
