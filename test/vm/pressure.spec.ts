// top-pressure reads the scheduler's and the memory controller's own structures, which differ between kernels. So it is
// compared with the cgroup's files on each, and `why` must load all of its gadgets there.
import { expect, it } from "vitest";
import { boot } from "./boot.ts";
import { MACHINES } from "./expected.ts";

const MIB = 2 ** 20;

const LIMITS = {
  1: `
    traced=/sys/fs/cgroup/pids/app; cpu=/sys/fs/cgroup/cpu/app; memory=/sys/fs/cgroup/memory/app
    [ -d /sys/fs/cgroup/cpu ] || { mkdir /sys/fs/cgroup/cpu; mount -t cgroup -o cpu cpu /sys/fs/cgroup/cpu; }
    mkdir $traced $cpu $memory; echo 96M >$memory/memory.limit_in_bytes; quota=$cpu/cpu.cfs_quota_us; usage=$memory/memory.usage_in_bytes`,
  2: `
    traced=/sys/fs/cgroup/app; cpu=$traced; memory=$traced
    echo +cpu +memory >/sys/fs/cgroup/cgroup.subtree_control; mkdir $traced
    echo 96M >$memory/memory.max; quota=$cpu/cpu.max; usage=$memory/memory.current`,
};

/**
 * The program fills some memory and cache, spins when it is told to, and then sleeps until it is told again. Even then
 * the kernel may change its count of memory, so the sample to compare is one taken between two equal readings.
 */
const stepFor = (cgroups) => `${LIMITS[cgroups]}
  cd /tmp; mkfifo go; dd if=/dev/zero of=disk bs=1M count=16 2>/dev/null; losetup /dev/loop0 disk
  cat >app.py <<END
import time
kept, disk = bytearray(b"x") * (20 << 20), open("/dev/loop0", "rb")
while disk.read(1 << 16): pass
print("ready", flush=True); input()
until = time.thread_time() + 0.5
while time.thread_time() < until: pass
print("done", flush=True); input()
while True: pass
END
  sh -c 'for folder; do echo $$ >$folder/cgroup.procs; done; exec python3.11 -S app.py <>go >app.out' sh $traced $cpu $memory & app=$!
  until grep -qs ready app.out; do sleep 1; done
  echo 10000 >$quota
  node /opt/tracegadget/build/plugin.cjs run top-pressure --local --cgroup $traced -o json >trace 2>&1 & trace=$!
  let_trace_run() { [ -d /proc/$trace ] || { cat trace; exit 1; }; sleep 1; }
  until grep -qs '"rows":.{' trace; do let_trace_run; done
  echo >go; until grep -qs done app.out; do sleep 1; done
  figures() { echo "usage $(cat $usage)"; grep '^inactive_file' $memory/memory.stat; }
  summaries() { grep -c '"type":"summary"' trace; }
  until
    before=$(figures); sample=$(($(summaries) + 3))
    until [ $(summaries) -ge $sample ]; do let_trace_run; done
    [ "$before" = "$(figures)" ]
  do :; done
  echo "$before"; echo "sample $sample"; grep '^throttled_' $cpu/cpu.stat
  kill -INT $trace; wait $trace; cat trace
  echo >go; tracegadget why --local --cgroup $traced --duration 10s -o json; kill $app`;

it.concurrent.for(["6.1, v2", "6.1, v1", "6.12, v2"])(
  "top-pressure and why agree with the cgroup's files on %s",
  async (name) => {
    const machine = MACHINES[name];
    const { pressure } = await boot({
      ...machine,
      files: () => ({}),
      steps: { pressure: stepFor(machine.cgroups) },
    });
    const { code, output, summaries } = pressure;
    expect(code && output).toBe(0);
    const figure = (word) => Number(new RegExp(`^${word} (\\d+)`, "m").exec(output)?.[1]);
    const rows = summaries.flatMap(({ data }) => data.rows);
    const throttledNs = rows.reduce((sum, { sums }) => sum + sums.throttledNs, 0);
    expect(throttledNs / (figure("throttled_time") || 1000 * figure("throttled_usec"))).toBeCloseTo(1, 1);
    expect(figure("inactive_file")).toBeGreaterThan(8 * MIB);
    expect(summaries[figure("sample") - 1].data.rows[0]).toMatchObject({
      key: [null, null, null, 100, 96 * MIB],
      sums: { memoryBytes: figure("usage"), workingSetBytes: figure("usage") - figure("inactive_file") },
    });
    expect(output).toMatch(/"type":"finding".*"reason":"CpuThrottled"[^]*"notChecked":\[\]/);
  },
);
