// Processes without their main thread, in a guest whose memory controller is of cgroup v2 and so can kill a whole group.
import { expect } from "vitest";
import { ROOT } from "../support/paths.ts";
import { succeed } from "../support/programs.ts";

export async function threadsFiles(folder, arch = "amd64") {
  const compiler = arch === "arm64" ? "aarch64-linux-gnu-gcc" : "gcc";
  const source = `${ROOT}/test/workloads/leaderless.c`;
  // sys/sdt.h is the same for every architecture, but Debian installs it only for this machine's.
  const headers = ["-idirafter", "/usr/include/x86_64-linux-gnu"];
  await succeed([compiler, ...headers, "-pthread", "-DNAP_NAME=nap", source, "-o", `${folder}/leaderless`]);
  return { "/leaderless": `${folder}/leaderless` };
}

/** The traces select a shell, whose children start afterwards. One of them is an orphan, and one uses up the memory. */
export const THREADS_STEP = `
  group=/sys/fs/cgroup/group; echo +memory >/sys/fs/cgroup/cgroup.subtree_control; mkdir $group
  echo 32M >$group/memory.max; echo 1 >$group/memory.oom.group
  cd /tmp; mkfifo go child orphan
  begin() {
    sh -c 'echo $$ >$0/cgroup.procs; echo "started $$"; exec /leaderless <>$1 >$1.out' $group $1 &
    until grep -qs ready $1.out; do sleep 1; done
  }
  (
    read _ <go; begin child; (begin orphan); echo fork >orphan; echo >go; read _ <go
    echo gorge >child; until grep -q "populated 0" $group/cgroup.events; do sleep 1; done
  ) & shell=$!
  for gadget in trace-oomkill profile-offcpu; do
    tracegadget run $gadget --local --pid $shell -o json $([ $gadget = trace-oomkill ] || echo --top 0 --param unwind=false) >$gadget 2>&1 &
    until grep -qs "Tracing with" $gadget; do [ -d /proc/$! ] || { cat $gadget; exit 1; }; sleep 1; done
  done
  echo >go; read _ <go
  for gadget in snapshot-process snapshot-files; do tracegadget run $gadget --local --cgroup $group -o json; done
  echo >go; wait; cat trace-oomkill; grep nap_in_child profile-offcpu`;

export function expectThreadsHold({ code, output, events, summaries }) {
  expect(code && output).toBe(0);
  const pids = Array.from(output.matchAll(/^started (\d+)$/gm), ([, pid]) => Number(pid));
  expect(pids).toHaveLength(2);
  const shown = (wanted, field) =>
    events.filter(({ gadget }) => gadget === wanted).map(({ proc, data }) => `${proc.pid} ${data[field]}`);
  const each = (...values) => pids.flatMap((pid) => values.map((value) => `${pid} ${value}`)).sort();
  expect(shown("trace-oomkill", "limitBytes").sort()).toEqual(each(32 * 2 ** 20));
  expect(shown("snapshot-process", "path").sort()).toEqual(each("/leaderless"));
  expect(shown("snapshot-files", "fd").sort()).toEqual(each(0, 1, 2));
  expect(summaries.flatMap(({ data }) => data.rows.map(({ key }) => key.at(-1)[0]))).toContain(
    "nap_in_child [/leaderless]",
  );
}
