// snapshot-process against ps, and snapshot-files against /proc, while each server is frozen.
import { readdirSync, readFileSync, readlinkSync, statSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { inCgroup, makeCgroup } from "../support/local-tracing.ts";
import { TRACEGADGET } from "../support/paths.ts";
import { eventually, start, succeed, temporaryFolder } from "../support/programs.ts";
import { differences } from "./support/differences.ts";
import { observe, SERVERS } from "./support/observe.ts";

const STATES = { R: "running", S: "sleeping", D: "blocked", T: "stopped", t: "stopped", Z: "zombie" };
const TYPES = { 1: "pipe", 2: "character", 4: "directory", 6: "block", 8: "file", 12: "socket" };

const snapshot = async (gadget, cgroup) =>
  (await succeed([TRACEGADGET, "run", gadget, "--local", "--cgroup", cgroup, "-o", "json"])).events;

async function processesByPs(pids) {
  const columns = "pid=,ppid=,ruid=,nlwp=,state=,comm=";
  const { lines } = await succeed(["ps", "-o", columns, "-p", pids.join()]);
  return lines.map((line) => {
    const [, pid, ppid, uid, threads, state, comm] = /^ *(\d+) +(\d+) +(\d+) +(\d+) (\S) (.*)$/.exec(line);
    return [...[pid, ppid, uid, threads].map(Number), STATES[state], comm, readlinkSync(`/proc/${pid}/exe`)];
  });
}

function descriptorOf(pid, fd) {
  const link = `/proc/${pid}/fd/${fd}`;
  const [target, { mode, size, nlink }] = [readlinkSync(link), statSync(link)];
  // Such as "socket:[123]", "anon_inode:[eventfd]" or "net:[4026531840]".
  if (!target.startsWith("/"))
    return [pid, fd, /^(socket|pipe):/.exec(target)?.[1] ?? null, null, false, null];
  const type = TYPES[mode >> 12] ?? null;
  return [pid, fd, type, type === "file" ? size : null, nlink === 0, target.replace(/ \(deleted\)$/, "")];
}

async function compare(cgroup) {
  const [processes, files] = await Promise.all(
    ["snapshot-process", "snapshot-files"].map((gadget) => snapshot(gadget, cgroup)),
  );
  const pids = readFileSync(`${cgroup}/cgroup.procs`, "utf8").trim().split("\n").map(Number);
  return [
    ...differences(
      processes.map(({ proc, data }) => [
        proc.pid,
        data.ppid,
        proc.uid,
        data.threads,
        data.state,
        proc.comm,
        data.path,
      ]),
      await processesByPs(pids),
    ),
    ...differences(
      files.map(({ proc, data }) => [proc.pid, data.fd, data.type, data.sizeBytes, data.deleted, data.path]),
      pids.flatMap((pid) => readdirSync(`/proc/${pid}/fd`).map((fd) => descriptorOf(pid, Number(fd)))),
    ),
  ];
}

it.each(SERVERS)("lists the processes and the files that ps and /proc show of %s", async (program) => {
  let found;
  const whileServing = async ({ cgroup }) => {
    writeFileSync(`${cgroup}/cgroup.freeze`, "1");
    try {
      await eventually(() => expect(readFileSync(`${cgroup}/cgroup.events`, "utf8")).toMatch(/^frozen 1/m));
      found = await compare(cgroup);
    } finally {
      writeFileSync(`${cgroup}/cgroup.freeze`, "0");
    }
  };
  await observe(program, {}, { whileServing });
  expect(found).toEqual([]);
});

it("agrees with /proc about every kind of descriptor", async () => {
  const script = `
import ctypes, os, select, socket
libc = ctypes.CDLL(None)
os.mkfifo("fifo"); os.open("fifo", os.O_RDWR); os.pipe()
os.symlink("nowhere", "link"); os.open("link", os.O_PATH | os.O_NOFOLLOW)
os.write(os.open(".", os.O_TMPFILE | os.O_RDWR), b"nameless"); os.write(os.memfd_create("cache"), b"in memory")
os.open("first", os.O_CREAT); os.link("first", "second"); os.unlink("first")
os.mkdir("gone"); os.open("gone", 0); os.rmdir("gone")
os.open("moved", os.O_CREAT); os.rename("moved", "renamed")
os.open("/proc/self/ns/net", 0); os.open("/proc/self/status", 0); os.open("/dev/null", 0); os.openpty()
os.pidfd_open(os.getpid()); os.eventfd(0); libc.inotify_init(); libc.timerfd_create(1, 0)
libc.syscall(425, 1, bytes(120)) # io_uring_setup
kept = select.epoll(), socket.socketpair(), socket.socket(socket.AF_UNIX)
kept[2].bind("socket"); os.open("socket", os.O_PATH)
print("ready", flush=True); input()`;
  const cgroup = makeCgroup();
  const program = start(inCgroup(cgroup, ["/usr/bin/python3", "-S", "-c", script]), {
    cwd: temporaryFolder(),
  });
  await program.until(/ready/);
  expect(await compare(cgroup)).toEqual([]);
});
