import { realpathSync } from "node:fs";
import { machine } from "node:os";
import { expect, it } from "vitest";
import { tracePython } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { PYTHON_CALLS } from "../../test/support/python-calls.ts";

it("reports the executable and each library that the process maps", async () => {
  const script = `
import ctypes
ctypes.CDLL("${workload("libtick.so")}")
print(*{line.split()[5] for line in open("/proc/self/maps") if "x" in line.split()[1] and "/" in line})`;
  const { data, printed } = await tracePython("trace-libraries", script);
  expect(data[0]).toEqual({ kind: "executable", path: realpathSync("/usr/bin/python3") });
  expect(data.at(-1)).toEqual({ kind: "library", path: realpathSync(workload("libtick.so")) });
  expect(data.map(({ path }) => path).sort()).toEqual(printed.split(" ").sort());
});

it("reports a file that mprotect makes code, once, by its path on overlayfs", async () => {
  const script = `${PYTHON_CALLS}
for name in "a", "b", "merged": os.mkdir(name)
for name in "a/late", "a/mapped": open(name, "wb").write(bytes(8192))
assert libc.mount(b"overlay", b"merged", b"overlay", word(0), b"lowerdir=a:b") == 0
libc.mmap.restype = ctypes.c_long
def place(fd, protection, flags=mmap.MAP_PRIVATE, at=0, offset=0):
    return libc.mmap(*map(word, (at, 4096, protection, flags, fd, offset)))
def work():
    hidden = os.memfd_create("hidden"); os.ftruncate(hidden, 4096)
    late = [place(fd, 1) for fd in (os.open("merged/late", os.O_RDONLY), hidden)]
    fd = os.open("merged/mapped", os.O_RDONLY); first = place(fd, 5)
    place(fd, 5, mmap.MAP_PRIVATE | 0x10, place(fd, 1), 4096) # A second segment, with MAP_FIXED.
    for at in *late, first, place(-1, 1, mmap.MAP_SHARED | mmap.MAP_ANONYMOUS):
        for protection in 5, 1, 5: assert libc.mprotect(word(at), word(4096), protection) == 0
    os.execv("${workload("exits-musl")}", ["exits"])
after_main_thread(work)`;
  const { data, folder } = await tracePython("trace-libraries", script, { wrapper: ["unshare", "--mount"] });
  expect(data.slice(-5)).toEqual([
    { kind: "library", path: `${folder}/merged/mapped` },
    { kind: "library", path: `${folder}/merged/late` },
    { kind: "library", path: "/memfd:hidden" },
    { kind: "executable", path: realpathSync(workload("exits-musl")) },
    { kind: "library", path: realpathSync(`/lib/ld-musl-${machine()}.so.1`) },
  ]);
});
