import { matchesInDescriptors } from "./process-hooks.ts";
import { run } from "./programs.ts";

/** The programs, maps and links that a process holds, such as "map 12". */
export function bpfObjectsOf(pid) {
  const held = matchesInDescriptors(pid, /^(prog|map|link)_id:\s+(\d+)/gm);
  return [...new Set(held.map(([, kind, id]) => `${kind} ${id}`))].sort();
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
