// The ways to move a file's bytes that the common programs do not use here: Linux AIO, reflinks and overlayfs.
import { writeFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { params } from "../support/local-tracing.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";
import { countOf } from "../support/summaries.ts";
import { fio, storageTool, traceAll } from "./support/storage.ts";

const GADGETS = {
  "trace-io": params({ maxBytes: 0 }),
  "trace-slow-io": params({ minDuration: "0s" }),
  "top-file": [...params({ interval: "1h" }), "--top", "0"],
};
const mounting = (script, ...args) => ["unshare", "--mount", "sh", "-ec", `${script}; exec "$@"`, ...args];

/** What each of the three gadgets says was read from and written to a file. */
function bytesIn(traces, path) {
  const sumOf = ({ events }, operation) =>
    events.reduce(
      (sum, { data }) => sum + (data.path === path && data.operation === operation ? data.bytes : 0),
      0,
    );
  const rows = traces["top-file"].summaries
    .flatMap(({ data }) => data.rows)
    .filter(({ key }) => key.at(-1) === path);
  return [
    ...["trace-io", "trace-slow-io"].map((gadget) => [
      sumOf(traces[gadget], "read"),
      sumOf(traces[gadget], "write"),
    ]),
    ["readBytes", "writtenBytes"].map((name) => rows.reduce((sum, { sums }) => sum + sums[name], 0)),
  ];
}
const thrice = (read, written) => Array(3).fill([read, written]);
const WITH_FILE = ["sh", "-c", 'head -c 400k /dev/zero >data && exec "$@"', "sh"];
const AIO = ["--filename=data", "--ioengine=libaio", "--direct=1", "--iodepth=8", "--rw=randrw"];

it("counts the bytes that fio says it moved with Linux AIO", async () => {
  const { traces, folder, stdout } = await traceAll(GADGETS, fio(...AIO, "--iodepth_batch=4"), {
    wrapper: WITH_FILE,
  });
  const [{ read, write }] = JSON.parse(stdout).jobs;
  expect(read.io_bytes * write.io_bytes).toBeGreaterThan(0);
  expect(bytesIn(traces, `${folder}/data`)).toEqual(thrice(read.io_bytes, write.io_bytes));
  expect(Object.values(traces).map(({ lost }) => lost)).toEqual([0, 0, 0]);
});

it("counts as lost an AIO request that is taken from the ring, or whose file is closed too soon", async () => {
  const [setup, submit, collect] = process.arch === "x64" ? [206, 209, 208] : [0, 2, 4];
  const script = `
import os, struct
from ctypes import *
call, context, data, fd = CDLL(None).syscall, c_ulong(), create_string_buffer(32), os.open("data", os.O_RDWR | os.O_CREAT)
call(${setup}, 8, byref(context))
request = create_string_buffer(struct.pack("16xHHIQQ24x", 1, 0, fd, addressof(data), 7))
def submit(): assert call(${submit}, context, 1, byref(c_void_p(addressof(request)))) == 1
def collect(): assert call(${collect}, context, 1, 1, data, None) == 1
ring = (c_uint * 4).from_address(context.value)
for _ in range(3): submit(); ring[2] = ring[3]
submit(); collect()
submit(); os.close(fd); collect()`;
  const { traces, folder } = await traceAll(GADGETS, ["/usr/bin/python3", "-S", "-c", script]);
  expect(bytesIn(traces, `${folder}/data`)).toEqual(thrice(0, 7));
  // The first two show the last request without a path. top-file has no row for it.
  expect(bytesIn(traces, null)).toEqual([
    [0, 7],
    [0, 7],
    [0, 0],
  ]);
  expect(Object.values(traces).map(({ lost }) => lost)).toEqual([3, 3, 4]);
});

it("counts what reflinks share, by whole files and by ranges", async () => {
  const image = `${temporaryFolder()}/image`;
  await succeed(["truncate", "-s", "128M", image]);
  await succeed([...storageTool("btrfs-progs", "/usr/sbin/mkfs.btrfs"), image]);
  const script = `
import fcntl, os, struct
os.system("cp --reflink=always source whole")
source = os.open("source", 0)
for name, length in ("range", 8192), ("rest", 0):
    fcntl.ioctl(os.open(name, os.O_WRONLY | os.O_CREAT), 0x4020940D, struct.pack("4Q", source, 4096, length, 0))
print([os.path.getsize(name) for name in ("whole", "range", "rest")])`;
  const wrapper = mounting('mount --no-mtab -o loop "$0" .; cd "$PWD"; seq 9000 >source', image);
  const { traces, folder, stdout } = await traceAll(GADGETS, ["/usr/bin/python3", "-S", "-c", script], {
    wrapper,
  });
  const sizes = JSON.parse(stdout);
  expect(["whole", "range", "rest", "source"].map((name) => bytesIn(traces, `${folder}/${name}`))).toEqual([
    ...sizes.map((size) => thrice(0, size)),
    thrice(sizes[0] + sizes[1] + sizes[2], 0),
  ]);
});

it("names a file of overlayfs as the process does, however it is opened and flushed", async () => {
  const script = `
import ctypes, mmap, os, struct
fd = os.open("merged/data", os.O_RDWR)
os.read(fd, 3); os.write(fd, b"12345"); mmap.mmap(fd, 0).flush(); os.fsync(fd)
libc, handle = ctypes.CDLL(None), ctypes.create_string_buffer(struct.pack("I", 128), 136)
libc.creat(b"made", 0o600)
libc.name_to_handle_at(-100, b"made", handle, ctypes.byref(ctypes.c_int()), 0)
libc.open_by_handle_at(-100, handle, 0)`;
  const wrapper = mounting(
    "mkdir lower upper work merged; seq 9 >lower/data; mount --no-mtab -t overlay -o lowerdir=lower,upperdir=upper,workdir=work none merged",
    "sh",
  );
  const { traces, folder } = await traceAll(GADGETS, ["/usr/bin/python3", "-S", "-c", script], { wrapper });
  const operationsOn = (name) =>
    traces["trace-slow-io"].events
      .filter(({ data }) => data.path === `${folder}/${name}`)
      .map(({ data }) => data.operation);
  expect(bytesIn(traces, `${folder}/merged/data`)).toEqual(thrice(3, 5));
  expect(operationsOn("merged/data")).toEqual(["open", "read", "write", "sync", "sync"]);
  expect(operationsOn("made")).toEqual(["open", "open"]);
});

it("profile-blockio times each request, whichever of fio's engines makes it", async () => {
  const image = `${temporaryFolder()}/image`;
  writeFileSync(image, Buffer.alloc(400 * 1024));
  const device = (await succeed(["losetup", "--find", "--show", image])).stdout.trim();
  onTestFinished(() => succeed(["losetup", "--detach", device]));
  const engines = [
    "psync",
    "libaio",
    "io_uring",
    "io_uring --sqthread_poll",
    "io_uring --force_async=1",
    "posixaio",
  ];
  const jobs = engines.map((engine) => `"$@" --ioengine=${engine}`).join(" && ");
  const command = fio(`--filename=${device}`, "--direct=1", "--rw=randrw", "--output=/dev/null");
  // A first run brings fio into memory, so that the traced ones read nothing from the machine's own disk.
  await succeed(["sh", "-c", jobs, "sh", ...command]);
  const { traces } = await traceAll({ "profile-blockio": [] }, ["sh", "-c", jobs, "sh", ...command]);
  const { summaries, lost } = traces["profile-blockio"];
  // Each job makes 100 direct requests, one at a time, so none is merged.
  expect(countOf(summaries) + lost).toBe(100 * engines.length);
});
