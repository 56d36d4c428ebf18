import { readdirSync, readFileSync } from "node:fs";

/** Searches what the kernel says of each of a process's descriptors. */
export function matchesInDescriptors(pid, pattern) {
  return readdirSync(`/proc/${pid}/fdinfo`).flatMap((fd) => {
    try {
      return [...readFileSync(`/proc/${pid}/fdinfo/${fd}`, "utf8").matchAll(pattern)];
    } catch {
      return [];
    }
  });
}

/** What each of a process's links is attached to: a tracepoint's name, or "function" for a kernel function. */
export function hooksOf(pid) {
  return matchesInDescriptors(pid, /^tp_name:\s+(\w+)|^link_type:\s+tracing/gm)
    .map(([, tracepoint]) => tracepoint ?? "function")
    .sort();
}
