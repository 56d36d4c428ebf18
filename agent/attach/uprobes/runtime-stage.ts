// Recognises a container runtime's own process, which waits in a new container's cgroup until it executes the
// container's program. runc is written in Go, and would otherwise be probed as one of the container's programs.
// bpf/tracegadget/runtime-setup.h has the same rule for events, and explains it.
import type { FileAccess } from "../../files/file-access.ts";
import {
  liveStatFields,
  type MappedFile,
  pathLeadsTo,
  readProcFile,
  readProcLink,
} from "../../files/process-files.ts";
import { STAT, statFields } from "../../linux/process/process-status.ts";
import type { Workload } from "../../trace/scope.ts";

const FORKED_WITHOUT_EXEC = 0x40;

async function describe(
  pid: number,
  access: FileAccess,
): Promise<{ parent: number; hasExecuted: boolean; codeBytes: number }> {
  const fields = statFields((await readProcFile(pid, "stat", access)) ?? "").map(Number);
  // Only the main thread's flags tell of an exec, but if it has exited it no longer knows the code.
  const memory = fields[STAT.memoryBytes] ? fields : ((await liveStatFields(pid, access))?.map(Number) ?? []);
  return {
    parent: fields[STAT.parent] ?? 0,
    hasExecuted: ((fields[STAT.flags] ?? 0) & FORKED_WITHOUT_EXEC) === 0,
    codeBytes: (memory[STAT.codeEnd] ?? 0) - (memory[STAT.codeStart] ?? 0),
  };
}

export async function isRuntimeStage(
  pid: number,
  executable: MappedFile,
  workload: Workload,
  access: FileAccess,
): Promise<boolean> {
  const own = await describe(pid, access);
  if (!own.parent || workload.processes().includes(own.parent)) return false;
  // The last stage has only been forked. The first has executed a copy of its parent's program.
  if (own.hasExecuted && own.codeBytes !== (await describe(own.parent, access)).codeBytes) return false;
  // In a pod, a process from outside that still has its parent's mounts cannot be the container's own.
  const isInPod = !workload.origin || workload.origin.k8s?.podName !== undefined;
  if (isInPod && own.hasExecuted) {
    const [mounts, parentMounts] = await Promise.all(
      [pid, own.parent].map((it) => readProcLink(it, "ns/mnt", access)),
    );
    return mounts === parentMounts;
  }
  return !(await pathLeadsTo(pid, executable.path, executable, access));
}
