import { mkdirSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import {
  inCgroup,
  makeCgroup,
  params,
  startTrace,
  traceCommand,
  tracePython,
} from "../../test/support/local-tracing.ts";
import { TRACEGADGET, workload } from "../../test/support/paths.ts";
import { succeed, temporaryFolder } from "../../test/support/programs.ts";
import { NUMBER_OF, PYTHON_CALLS } from "../../test/support/python-calls.ts";

const OPENER = workload("opener");

/** The opens that this Python code makes, between two markers. */
async function opensFrom(code, flags) {
  const script = `import ctypes, os\nlibc = ctypes.CDLL(None)\nlibc.open(b"/marker", 0)\n${code}\nos._exit(0)`;
  const opens = (await traceCommand("trace-open", ["/usr/bin/python3", "-c", script], flags)).events.map(
    ({ data }) => data,
  );
  return opens.slice(opens.findIndex(({ path }) => path === "/marker") + 1);
}

it("pairs each call with its own result across threads", async () => {
  const folder = temporaryFolder();
  for (let thread = 0; thread < 8; thread++) {
    mkdirSync(`${folder}/${thread}`);
    for (let number = thread % 2; number < 500; number += 2)
      writeFileSync(`${folder}/${thread}/${number}`, "");
  }
  const trace = await traceCommand("trace-open", [OPENER, folder, "500", "8"]);
  const traced = trace.events.map(({ data }) => `${data.path} ${data.fd ?? -data.errno}`);
  expect(traced).toHaveLength(4000);
  expect(traced.sort()).toEqual(trace.stderr.trim().split("\n").sort());
  expect(new Set(trace.events.map(({ proc }) => proc.tid)).size).toBe(8);
});

it("gives flags, mode and error", async () => {
  const file = `${temporaryFolder()}/new`;
  const opens = await opensFrom(
    `for _ in 1, 2: libc.open(b"${file}", os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o640)`,
  );
  const call = {
    path: file,
    fullPath: file,
    flags: "O_RDWR|O_CREAT|O_EXCL",
    flagBits: 0o302,
    mode: 0o640,
    dirfd: null,
  };
  expect(opens).toEqual([
    { ...call, fd: expect.any(Number), error: null, errno: 0 },
    { ...call, fd: null, error: "EEXIST", errno: 17 },
  ]);
});

it("reads openat2 and creat", async () => {
  const folder = temporaryFolder();
  const code = `libc.syscall(437, os.open("${folder}", os.O_DIRECTORY), b"x", (ctypes.c_uint64 * 3)(os.O_APPEND, 0, 0), 24)
libc.creat(b"${folder}/y", 0o600)`;
  const [directory, openat2, creat] = await opensFrom(code);
  expect(directory).toMatchObject({ flags: "O_RDONLY|O_DIRECTORY|O_CLOEXEC", mode: null });
  expect(openat2).toMatchObject({
    path: "x",
    dirfd: directory.fd,
    flags: "O_RDONLY|O_APPEND",
    error: "ENOENT",
  });
  expect(creat).toMatchObject({
    path: `${folder}/y`,
    flags: "O_WRONLY|O_CREAT|O_TRUNC",
    mode: 0o600,
    error: null,
  });
});

it("keeps a path of PATH_MAX whole, and gives null for one that cannot be read", async () => {
  const longest = `/missing${"/x".repeat(2043)}y`;
  expect(longest).toHaveLength(4095);
  expect(
    await opensFrom(`libc.open(b"${longest}", 0); libc.open(ctypes.c_void_p(8), 0); libc.open(b"", 0)`),
  ).toMatchObject([
    { path: longest, error: "ENOENT" },
    { path: null, error: "EFAULT" },
    { path: "", error: "ENOENT" },
  ]);
});

it("can report failures only", async () => {
  const opens = await opensFrom(
    'libc.open(b"/dev/null", 0); libc.open(b"/missing", 0)',
    params({ failedOnly: true }),
  );
  expect(opens).toMatchObject([{ path: "/missing" }]);
});

it.runIf(process.arch === "x64")("reads 32-bit calls", async () => {
  const { events } = await traceCommand("trace-open", [workload("open32")]);
  expect(events.map(({ data }) => data)).toMatchObject([
    { path: "/missing-32", flags: "O_WRONLY", error: "ENOENT" },
  ]);
});

it("ignores an unselected workload", async () => {
  const [selected, other] = [makeCgroup(), makeCgroup()];
  const trace = await startTrace("trace-open", ["--cgroup", selected]);
  await Promise.all([
    succeed(inCgroup(selected, [OPENER, "/a", "100"])),
    succeed(inCgroup(other, [OPENER, "/b", "100"])),
  ]);
  const paths = (await trace.stop()).events.map(({ data }) => data.path);
  expect(paths).toEqual(Array.from({ length: 100 }, (_, number) => `/a/0/${number}`));
});

it("delivers or counts every open of a flood, in JSON and in the table", async () => {
  const flood = ["--buffer-size", "64Ki", "--", OPENER, "/flood", "200000"];
  const json = await succeed([TRACEGADGET, "run", "trace-open", "--local", "-o", "json", ...flood]);
  expect(json.lost).toBeGreaterThan(0);
  expect(new Set(json.events.map(({ data }) => data.path)).size + json.lost).toBe(200_000);

  const { lines } = await succeed([TRACEGADGET, "run", "trace-open", "--local", ...flood]);
  const lost = lines.reduce((sum, line) => sum + Number(/^lost (\d+) event/.exec(line)?.[1] ?? 0), 0);
  expect(lost).toBeGreaterThan(0);
  expect(lines.filter((line) => line.includes("/flood/")).length + lost).toBe(200_000);
});

it("gives the full path however a file is named, even once the main thread has gone", async () => {
  const script = `${PYTHON_CALLS}
os.mkdir("d"); os.mknod("d/f")
handle = bytearray(struct.pack("I", 128) + bytes(132))
assert libc.name_to_handle_at(CWD, b"d/f", word(address(handle)), bytes(4), 0) == 0
def work():
    folder = os.dup2(os.open("d", os.O_RDONLY), 50)
    os.open("./f", os.O_PATH, dir_fd=folder)
    os.open(".", os.O_TMPFILE | os.O_RDWR, 0o600, dir_fd=folder)
    os.open("/proc/thread-self/fd/50/f", os.O_RDONLY)
    call(437, folder, "/f", struct.pack("3Q", 0, 0, 0x10), 24) # openat2, with RESOLVE_IN_ROOT
    libc.open_by_handle_at(folder, bytes(handle), os.O_WRONLY)
    libc.openat(51, b"f", 0)
    os.chdir("/"); libc.open(b"missing", 0)
    refuse(${NUMBER_OF.openat}, TRAP); libc.open(b"/trapped", 0)
after_main_thread(work)`;
  const { events, folder, pid } = await tracePython("trace-open", script);
  const own = events.filter(({ proc }) => proc.pid === pid && proc.tid !== pid);
  expect(own.map(({ data }) => data)).toMatchObject([
    { path: "d", fullPath: `${folder}/d`, error: null },
    { path: "./f", fullPath: `${folder}/d/f`, dirfd: 50, flags: "O_RDONLY|O_CLOEXEC|O_PATH" },
    { path: ".", fullPath: `${folder}/d`, flags: "O_RDWR|O_TMPFILE|O_CLOEXEC", mode: 0o600 },
    { path: "/proc/thread-self/fd/50/f", fullPath: `${folder}/d/f` },
    { path: "/f", fullPath: `${folder}/d/f`, error: null },
    { path: `${folder}/d/f`, flags: "O_WRONLY", error: null },
    { path: "f", fullPath: null, error: "EBADF" },
    { path: "missing", fullPath: "/missing", error: "ENOENT" },
    { path: "/trapped", fd: null, error: "ENOSYS" },
  ]);
});
