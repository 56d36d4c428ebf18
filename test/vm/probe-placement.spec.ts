// Before Linux 6.6 each uprobe is a perf event, which the kernel confines to a process by other rules than a
// multi-uprobe link. So the moves of test/kernel/probe-placement.spec.ts are tried on each kernel too.
import { expect, it } from "vitest";
import { workload } from "../support/paths.ts";
import { boot } from "./boot.ts";
import { MACHINES } from "./expected.ts";

const PRELUDE = `
  cd $(mktemp -d); traced=$(ls -d /sys/fs/cgroup/pids 2>/dev/null || echo /sys/fs/cgroup)/app; mkdir -p $traced
  begin() {
    mkfifo $1; : >$1.out
    sh -c '[ $1 = other ] || echo $$ >$0/cgroup.procs; exec /sharer <>$1 >>$1.out' $traced $1 & pids="$pids $!"
    ask $1 look >/dev/null
  }
  ask() { lines=$(wc -l <$1.out); echo $2 >$1; until [ $(wc -l <$1.out) -gt $lines ]; do sleep 0.2; done; tail -1 $1.out; }
  await() { for _ in $(seq 300); do grep -qs "$1" trace && return; sleep 1; done; cat trace; exit 1; }
  watch() {
    node /opt/tracegadget/build/plugin.cjs argdist --local --cgroup $traced -o json "$@" >trace 2>&1 & trace=$!
    await "Tracing with"
  }
  finish() { kill -INT $trace; wait $trace; kill $pids; cat trace; }`;

const STEPS = {
  replica: `${PRELUDE}
    begin app; begin other; watch -C 'u:/sharer:work()'
    echo "other: $(ask other look)"; ask other "call 50"; ask app "call 50"
    links() { grep -l link_type /proc/$trace/fdinfo/* | wc -l; }; before=$(links)
    pids="$pids $(ask app fork)"; for _ in $(seq 100); do [ $(links) -gt $before ] || sleep 1; done; ask app "call 5"
    finish`,
  moves: `${PRELUDE}
    begin app; begin brief; watch -C 'r:/sharer:work():u8:$latency > 0'
    begin other; ask app spin
    until grep -qs "hit the probes often" trace; do ask other "call 2000" >/dev/null; [ -d /proc/$trace ] || exit 1; done
    echo "other: $(ask other look)"
    ask brief leave; await "the whole file is probed from now on"
    echo "calls: $(ask app rest)"; ask brief "call 7"; finish`,
};

const totalOf = ({ summaries }) =>
  summaries.flatMap(({ data }) => data.rows).reduce((sum, { count }) => sum + count, 0);

it.concurrent.for(["6.1, v1", "6.12, v2"])(
  "probes spare bystanders, and move without loss, on %s",
  async (name) => {
    const { replica, moves } = await boot({
      ...MACHINES[name],
      files: () => ({ "/sharer": workload("sharer") }),
      steps: STEPS,
    });
    for (const { code, output, lost } of [replica, moves]) {
      expect(code && output).toBe(0);
      expect(output).toContain("other: clean 0");
      expect(lost).toEqual([]);
    }
    expect(totalOf(replica)).toBe(55);
    expect(totalOf(moves)).toBe(Number(/^calls: (\d+)/m.exec(moves.output)?.[1]) + 7);
  },
);
