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

async function watchMappings(cgroup) {
  const scope = cgroupScope(cgroup);
  const watch = await MappingWatch.start(scope, await new NodeServices(scope).ownProcess());
  onTestFinished(() => watch.close());
  const reports = [];
  watch.subscribe({ scope, meter: new CpuMeter() }, { onMapping: (it) => reports.push(it) });
  return reports;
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

  const reports = await watchMappings(cgroup);
  expect(hooksOf(process.pid)).toEqual([hook, "sched_process_exec"].sort());

  await twin.ask("");
  await mapper.ask("");
  const expected = codeIn(mapper.child.pid, folder);
  expect(expected).toHaveLength(3);
  await eventually(() => expect(reports.at(-1).fileName).toBe("fixed.so"));
  const byPath = (a, b) => a.path.localeCompare(b.path);
  expect(reports.map(({ path, range }) => ({ path, range })).sort(byPath)).toEqual(expected.sort(byPath));
  expect(new Set(reports.map(({ pid }) => pid))).toEqual(new Set([mapper.child.pid]));
});

// A second report would resume a paused command a second time, perhaps just when it has stopped for its next file.
it("reports a call once, though the kernel writes several times and other processes run in between", async () => {
  const [cgroup, calls] = [makeCgroup(), 600];
  const script = `import ctypes, mmap, os, sys, threading
libc = ctypes.CDLL(None)
libc.mmap.restype = ctypes.c_void_p
def place(address, size, rights, flags, fd):
    return libc.mmap(ctypes.c_void_p(address), ctypes.c_size_t(size), rights, flags, fd, ctypes.c_long(0))
def churn():
    while True: mmap.mmap(-1, 4096).close(); os.sched_yield()
fd, size = os.open(sys.argv[1], os.O_RDONLY), 8 << 20
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
threading.Thread(target=churn, daemon=True).start()
print("ready"); input()
for _ in range(${calls}):
    # Freeing these pages takes long enough for the kernel to run another thread.
    room = place(None, size, 3, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | mmap.MAP_POPULATE, -1)
    place(room + 4096, size - 8192, 5, mmap.MAP_PRIVATE | 0x10, fd)
    libc.munmap(ctypes.c_void_p(room), ctypes.c_size_t(size))
ctypes.CDLL("${workload("plugin-1.so")}"); input()`;
  const mapper = start(inCgroup(cgroup, ["/usr/bin/python3", "-uc", script, workload("libtick.so")]));
  await mapper.until(/ready/);
  const reports = await watchMappings(cgroup);
  mapper.child.stdin.write("\n");
  await eventually(() => expect(reports.at(-1).fileName).toBe("plugin-1.so"));
  expect(reports.filter(({ fileName }) => fileName === "libtick.so")).toHaveLength(calls);
});
