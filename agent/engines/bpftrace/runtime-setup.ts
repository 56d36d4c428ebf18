// Recognises a container runtime at work, by the rule that bpf/tracegadget/runtime-setup.h has for tasks
// outside a pod. A script cannot tell which of its cgroups are pods', so it uses that rule for all.
import type { KernelOffsets } from "../../linux/bpf/self-inspector.ts";
import { kernelLayout } from "./kernel-layout.ts";
import { read } from "./kernel-reads.ts";

const PF_FORKNOEXEC = 0x40;
const HOOK_GENERATIONS = 3;
/** The first eight bytes of the paths by which a program executes itself. */
const SELF_PATHS = ["/proc/se", "/dev/fd/"].map((start) => Buffer.from(start).readBigUInt64LE());
const MAX_ERROR_CODE = 4095;

/**
 * Generates statements that run `then` if the task belongs to a container runtime. Each variable takes room
 * on a script's small stack, so the statements reuse, and overwrite, `$tg_at` and `$tg_id`. `cgroupOf` gives
 * the address of a task's cgroup.
 */
export function ifPreparingContainer(
  offsets: KernelOffsets,
  task: { address: string; isCurrent: boolean; cgroupOf(task: string): string },
  then: string,
): string {
  const layout = kernelLayout();
  const [entrant, parent] = ["$tg_at", "$tg_id"];
  const memory = (of: string): string => read(of, layout["task_struct.mm"]);
  const program = (of: string): string => read(memory(of), layout["mm_struct.exe_file"]);
  const size = (of: string): string =>
    read(read(program(of), layout["file.f_inode"]), layout["inode.i_size"]);
  const mounts = (of: string): string =>
    read(read(of, layout["task_struct.nsproxy"]), layout["nsproxy.mnt_ns"]);

  const findParent = `${parent} = ${read(entrant, offsets.realParent)};`;
  const findEntrant =
    `${entrant} = ${task.address}; ${findParent} unroll(${HOOK_GENERATIONS}) { ` +
    `if (${read(parent, offsets.cgroups)} == ${read(entrant, offsets.cgroups)}) { ${entrant} = ${parent}; ${findParent} } }`;

  const executed = `(uint64)*uptr((uint64 *)(${read(memory(entrant), layout["mm_struct.env_end"])}))`;
  const firstStage = task.isCurrent
    ? `if (${entrant} == ${task.address} && ${size(entrant)} == ${size(parent)}) { ${parent} = ${executed}; ` +
      `if (${SELF_PATHS.map((path) => `${parent} == ${path}`).join(" || ")}) { ${then} } }`
    : "";

  const isFresh = (of: string): string =>
    `(${read(read(of, offsets.groupLeader), layout["task_struct.flags"], "uint32")} & ${PF_FORKNOEXEC}) != 0`;
  const root = (of: string): string =>
    read(read(of, layout["task_struct.fs"]), layout["fs_struct.root"] + layout["path.dentry"]);
  const isHook = `${root(task.address)} == ${root(parent)}`;
  const holder = read(program(entrant), layout["file.f_path"] + layout["path.mnt"]);
  const home = read(`${parent} - ${layout["mount.mnt"]}`, layout["mount.mnt_ns"]);
  // Error pointers are -4095 to -1, so adding 4095 lets one comparison catch both them and NULL.
  const lastStage =
    `if (${isFresh(entrant)} && (${isFresh(task.address)} || ${isHook})) { ${parent} = ${holder}; ` +
    `if (${parent} != 0 && (uint64)(${home} + ${MAX_ERROR_CODE}) <= (uint64)${MAX_ERROR_CODE}) { ${then} } }`;

  return (
    `${findEntrant} if (${task.cgroupOf(entrant)} != ${task.cgroupOf(parent)}) { ` +
    `if (${mounts(entrant)} != ${mounts(parent)}) { ${lastStage} }${firstStage && ` else { ${firstStage} }`} }`
  );
}
