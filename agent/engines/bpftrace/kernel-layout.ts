// Finds, in the running kernel's BTF, the offsets of the struct members that a script reads to handle deep
// cgroups and to recognise container runtimes.
import { readFileSync } from "node:fs";
import { TraceError } from "../../../base/error.ts";
import { Btf, type BtfType } from "../../linux/bpf/btf.ts";
import { KERNEL_BTF_PATH } from "../../linux/bpf/load-error.ts";

const MEMBERS = [
  "cgroup.level",
  "task_struct.flags",
  "task_struct.fs",
  "task_struct.mm",
  "task_struct.nsproxy",
  "nsproxy.mnt_ns",
  "mm_struct.env_end",
  "mm_struct.exe_file",
  "file.f_inode",
  "file.f_path",
  "fs_struct.root",
  "path.dentry",
  "path.mnt",
  "inode.i_size",
  "mount.mnt",
  "mount.mnt_ns",
] as const;

/** Offsets in bytes. Before Linux 6.1 a cgroup has no list of its ancestors. */
export type KernelLayout = Record<(typeof MEMBERS)[number], number> & { "cgroup.ancestors"?: number };

let known: KernelLayout | undefined;

/** Looks into unnamed structs and unions too, as their members belong to the parent. */
function offsetIn(btf: Btf, type: BtfType | undefined, wanted: string): number | undefined {
  for (const { name, type: id, bitOffset } of type && "members" in type ? type.members : []) {
    if (name === wanted) return bitOffset / 8;
    const inner = name ? undefined : offsetIn(btf, btf.resolve(id), wanted);
    if (inner !== undefined) return bitOffset / 8 + inner;
  }
  return undefined;
}

function readLayout(): KernelLayout {
  const btf = new Btf(readFileSync(KERNEL_BTF_PATH));
  const find = (member: string): number | undefined => {
    const [struct, field = ""] = member.split(".");
    return offsetIn(
      btf,
      btf.types.find(({ kind, name }) => kind === "struct" && name === struct),
      field,
    );
  };
  const required = MEMBERS.map((member) => {
    const offset = find(member);
    if (offset === undefined)
      throw new TraceError(
        "unsupported",
        `scripts cannot select tasks on this kernel, which has no ${member}`,
      );
    return [member, offset];
  });
  return { ...Object.fromEntries(required), "cgroup.ancestors": find("cgroup.ancestors") } as KernelLayout;
}

export function kernelLayout(): KernelLayout {
  return (known ??= readLayout());
}
