import { execFileSync } from "node:child_process";
import { globSync, realpathSync } from "node:fs";
import { dirname } from "node:path";
import { inCgroup, makeCgroup, startTrace } from "../../support/local-tracing.ts";
import { ROOT } from "../../support/paths.ts";
import { succeed, temporaryFolder } from "../../support/programs.ts";

/** The command that runs a program of one of the packages of fetch-storage-tools, with its own libraries. */
export function storageTool(debianPackage, path) {
  const fetch = `${ROOT}/test/differential/fetch-storage-tools`;
  const root = execFileSync(fetch, [debianPackage], { encoding: "utf8" }).trim();
  const [loader] = globSync(`${root}/usr/lib/*-linux-gnu/ld-linux*.so.?`);
  const libraries = dirname(loader);
  return [loader, "--library-path", `${libraries}:${libraries}/ceph`, root + path];
}

export const fio = (...flags) => [
  ...storageTool("fio", "/usr/bin/fio"),
  ...["--output-format=json", "--bs=4k", "--size=400k", "--name=job"],
  ...flags,
];

/** Runs a command under several gadgets, in a folder on a disk. The `wrapper` around it is not traced. */
export async function traceAll(gadgets, command, { wrapper = [], env } = {}) {
  const [cgroup, folder] = [makeCgroup(), realpathSync(temporaryFolder("/var/tmp"))];
  const traces = {};
  for (const [gadget, flags] of Object.entries(gadgets))
    traces[gadget] = await startTrace(gadget, ["--cgroup", cgroup, ...flags]);
  const { stdout } = await succeed([...wrapper, ...inCgroup(cgroup, command)], { cwd: folder, env });
  await Promise.all(Object.values(traces).map((trace) => trace.stop()));
  return { traces, folder, stdout };
}
