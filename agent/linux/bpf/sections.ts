// Tells from the name of a program's ELF section where the program attaches. The names are libbpf's:
// https://docs.kernel.org/bpf/libbpf/program_types.html

export type Direction = "ingress" | "egress";

/** A hook that belongs to a container's cgroup or network, so its program is attached for each container. */
export type ContainerHook =
  { kind: "cgroup" | "socket" } | { kind: "classifier" | "action"; directions: Direction[] };

export function containerHookOf(section: string): ContainerHook | undefined {
  const [kind = "", rest] = section.split("/");
  if (kind === "socket") return { kind };
  if (["cgroup", "cgroup_skb", "sockops", "lsm_cgroup"].includes(kind)) return { kind: "cgroup" };
  if (!["tc", "tcx", "classifier", "action"].includes(kind)) return undefined;
  const directions: Direction[] = rest === "ingress" || rest === "egress" ? [rest] : ["ingress", "egress"];
  return { kind: kind === "action" ? "action" : "classifier", directions };
}

export function tracepointOf(section: string): { category: string; name: string } | undefined {
  const [, category, name] = /^(?:tp|tracepoint)\/(\w+)\/(\w+)$/.exec(section) ?? [];
  return category && name ? { category, name } : undefined;
}

export function isIterator(section: string | undefined): boolean {
  return /^iter(?:\.s)?\//.test(section ?? "");
}
