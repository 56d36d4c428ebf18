// The mapping watch's two hooks on mmap, judged by /proc/PID/maps.
import { copyFileSync, readFileSync } from "node:fs";
import { expect, it, onTestFinished, vi } from "vitest";
import { MappingWatch } from "../../agent/attach/uprobes/mapping-watch.ts";
import { NodeServices } from "../../agent/engines/common/node-services.ts";
import { CpuMeter } from "../../agent/linux/cpu-meter.ts";
import { native } from "../../agent/linux/native/native.ts";
import { cgroupScope } from "../../agent/local/local-scope.ts";
import { inCgroup, makeCgroup } from "../support/local-tracing.ts";
import { workload } from "../support/paths.ts";
import { hooksOf } from "../support/process-hooks.ts";
import { eventually, start, temporaryFolder } from "../support/programs.ts";

const MAPPER = `import ctypes, mmap, sys
libc = ctypes.CDLL(None)
libc.mmap.restype = ctypes.c_void_p
def code(name, address, flags, pages, offset):
    with open(sys.argv[1] + "/" + name) as file:
        return libc.mmap(ctypes.c_void_p(address), ctypes.c_size_t(pages * mmap.PAGESIZE), 5, mmap.MAP_PRIVATE | flags,
                         file.fileno(), ctypes.c_long(offset * mmap.PAGESIZE))
print("ready"); input()
ctypes.CDLL(sys.argv[1] + "/loaded.so")
code("anywhere.so", 0, 0, 2, 1)
with open(sys.argv[1] + "/data.so") as file:
    data = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
room = libc.mmap(None, ctypes.c_size_t(8 * mmap.PAGESIZE), 0, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS, -1, ctypes.c_long(0))
code("fixed.so", room + 3 * mmap.PAGESIZE, 0x10, 1, 2)
print("mapped"); input()`;

function codeIn(pid, folder) {
  const lines = readFileSync(`/proc/${pid}/maps`, "utf8").matchAll(/^(\w+)-(\w+) r-xp (\w+) .* (\/\S+)$/gm);
  return Array.from(lines, ([, ...fields]) => {
    const [from, end, fileOffset] = fields.map((hex) => Number.parseInt(hex, 16));
    return { path: fields[3], range: { start: from, end, fileOffset } };
  }).filter(({ path }) => path.startsWith(folder));
}

it.each([
  ["a hook that system calls do not pass", "ma_write", false],
  ["the end of every system call, if a fake fault silences that hook", "sys_exit", true],
])("reports each mapping of code from %s", async (_, hook, isSilent) => {
  if (isSilent) {
    const fake = vi.spyOn(native, "tryMappingCode").mockReturnValue();
    onTestFinished(() => fake.mockRestore());
  }
  const [folder, cgroup] = [temporaryFolder(), makeCgroup()];
  for (const name of ["loaded", "anywhere", "data", "fixed"])
    copyFileSync(workload("libtick.so"), `${folder}/${name}.so`);
  const argv = ["/usr/bin/python3", "-uc", MAPPER, folder];
  const [twin, mapper] = [makeCgroup(), cgroup].map((it) => start(inCgroup(it, argv)));
  await Promise.all([twin.until(/ready/), mapper.until(/ready/)]);

  const scope = cgroupScope(cgroup);
  const watch = await MappingWatch.start(scope, await new NodeServices(scope).ownProcess());
  onTestFinished(() => watch.close());
  const reports = [];
  watch.subscribe({ scope, meter: new CpuMeter() }, { onMapping: (it) => reports.push(it) });
  expect(hooksOf(process.pid)).toEqual([hook, "sched_process_exec"].sort());

  await twin.ask("");
  await mapper.ask("");
  const expected = codeIn(mapper.child.pid, folder);
  expect(expected).toHaveLength(3);
  await eventually(() => expect(reports.at(-1).fileName).toBe("fixed.so"));
  // A process that changes its CPU during the call may be reported twice, which is harmless.
  const distinct = new Map(
    reports.map(({ path, range }) => [JSON.stringify([path, range]), { path, range }]),
  );
  expect(new Set(distinct.values())).toEqual(new Set(expected));
  expect(new Set(reports.map(({ pid }) => pid))).toEqual(new Set([mapper.child.pid]));
});
