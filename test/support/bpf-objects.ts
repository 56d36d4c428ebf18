import { readdirSync, readFileSync } from "node:fs";
import { run } from "./programs.ts";

function matchesInDescriptors(pid, pattern) {
  return readdirSync(`/proc/${pid}/fdinfo`).flatMap((fd) => {
    try {
      return [...readFileSync(`/proc/${pid}/fdinfo/${fd}`, "utf8").matchAll(pattern)];
    } catch {
      return [];
    }
  });
}

/** The programs, maps and links that a process holds, such as "map 12". */
export function bpfObjectsOf(pid) {
  const held = matchesInDescriptors(pid, /^(prog|map|link)_id:\s+(\d+)/gm);
  return [...new Set(held.map(([, kind, id]) => `${kind} ${id}`))].sort();
}

/** What each of a process's links is attached to: a tracepoint's name, or "function" for a kernel function. */
export function hooksOf(pid) {
  return matchesInDescriptors(pid, /^tp_name:\s+(\w+)|^target_btf_id:/gm)
    .map(([, tracepoint]) => tracepoint ?? "function")
    .sort();
}

/** Those of the objects that the kernel still has, according to bpftool. */
export async function stillLoaded(objects) {
  const loaded = [];
  for (const object of objects) {
    const [kind, id] = object.split(" ");
    if ((await run(["/usr/sbin/bpftool", kind, "show", "id", id])).code === 0) loaded.push(object);
  }
  return loaded;
}
