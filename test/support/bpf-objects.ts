import { readdirSync, readFileSync } from "node:fs";
import { run } from "./programs.ts";

/** The programs, maps and links that a process holds, such as "map 12". */
export function bpfObjectsOf(pid) {
  const held = readdirSync(`/proc/${pid}/fdinfo`).flatMap((fd) => {
    try {
      const info = readFileSync(`/proc/${pid}/fdinfo/${fd}`, "utf8");
      return [...info.matchAll(/^(prog|map|link)_id:\s+(\d+)/gm)].map(([, kind, id]) => `${kind} ${id}`);
    } catch {
      return [];
    }
  });
  return [...new Set(held)].sort();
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
