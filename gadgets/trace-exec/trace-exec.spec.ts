import { mkdirSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import {
  inCgroup,
  makeCgroup,
  params,
  startTrace,
  traceCommand,
  tracePython,
} from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { succeed, temporaryFolder } from "../../test/support/programs.ts";
import { NUMBER_OF, PYTHON_CALLS } from "../../test/support/python-calls.ts";

const TRUE = realpathSync("/bin/true");
const ARGS_LIMIT = 48 * 1024;

/** The one exec that this Python code makes or tries. */
async function execFrom(code, flags) {
  const script = `import os\ntry:\n  ${code}\nexcept OSError: pass`;
  const { events } = await traceCommand("trace-exec", ["/usr/bin/python3", "-c", script], flags);
  expect(events).toHaveLength(2);
  return events[1].data;
}

it("gives the real executable, the working directory and the exact arguments", async () => {
  const folder = realpathSync(temporaryFolder());
  symlinkSync(TRUE, `${folder}/alias`);
  const args = ["./alias", "", "two words", "line\nbreak", "ünï✓", ""];
  const { events } = await traceCommand("trace-exec", args, [], { cwd: folder });
  expect(events.map(({ data }) => data)).toMatchObject([
    { path: TRUE, filename: "./alias", cwd: folder, args, truncated: false, error: null, env: null },
  ]);
});

it("gives a script's interpreter as the executable", async () => {
  const script = `${temporaryFolder()}/script`;
  writeFileSync(script, "#!/bin/sh\n", { mode: 0o755 });
  const { events } = await traceCommand("trace-exec", [script, "x"]);
  expect(events[0].data).toMatchObject({
    path: realpathSync("/bin/sh"),
    filename: script,
    args: ["/bin/sh", script, "x"],
  });
});

it.each([
  ["succeeds", TRUE, null],
  ["fails", "/missing", "ENOENT"],
])("keeps arguments whole up to the limit, and flags a cut, when the exec %s", async (_, path, error) => {
  const withBytes = (bytes) => execFrom(`os.execv("${path}", ["a", "x" * ${bytes - 3}])`);
  expect(await withBytes(ARGS_LIMIT)).toMatchObject({
    path,
    error,
    truncated: false,
    args: ["a", "x".repeat(ARGS_LIMIT - 3)],
  });
  expect(await withBytes(ARGS_LIMIT + 10)).toMatchObject({
    truncated: true,
    args: ["a", "x".repeat(ARGS_LIMIT - 2)],
  });
  const many = await execFrom(`os.execv("${path}", [str(n) for n in range(8000)])`);
  expect(many).toMatchObject({ truncated: false, args: Array.from({ length: 8000 }, (_, n) => String(n)) });
});

it("keeps bytes that are not UTF-8", async () => {
  expect((await execFrom(`os.execv("${TRUE}", [b"a\\xff\\xc3z"])`)).args).toEqual(["a\udcff\udcc3z"]);
});

it("gives the environment only when asked", async () => {
  for (const path of [TRUE, "/missing"]) {
    const code = `os.execve("${path}", ["a"], {"SECRET": "s3", "B": ""})`;
    expect((await execFrom(code)).env).toBeNull();
    expect((await execFrom(code, params({ env: true }))).env).toEqual(["SECRET=s3", "B="]);
  }
});

it("reports execveat, and a program that has no path", async () => {
  const code = `fd = os.memfd_create("hidden"); os.write(fd, open("${TRUE}", "rb").read()); os.execve(fd, ["a"], {})`;
  expect(await execFrom(code)).toMatchObject({ path: "/memfd:hidden", args: ["a"], error: null });
});

it("spells out the root, a folder on another mount and a deep one", async () => {
  const deep = `${realpathSync(temporaryFolder())}/${"d/".repeat(300)}${"n".repeat(255)}`;
  mkdirSync(deep, { recursive: true });
  for (const cwd of ["/", "/proc/sys", deep]) {
    expect((await traceCommand("trace-exec", [TRUE], [], { cwd })).events[0].data.cwd).toBe(cwd);
  }
});

it("can leave out failed attempts", async () => {
  const { events } = await traceCommand(
    "trace-exec",
    ["sh", "-c", "/missing; exit 0"],
    params({ failed: false }),
  );
  expect(events.map(({ data }) => data.args[0])).toEqual(["sh"]);
});

it.runIf(process.arch === "x64")("reads 32-bit calls", async () => {
  const { events } = await traceCommand("trace-exec", [workload("open32")]);
  expect(events[1].data).toMatchObject({
    path: "/missing-32",
    args: ["/missing-32"],
    error: "ENOENT",
    errno: 2,
  });
});

it.each([1, 2])(
  "reports the selected cgroup and those below it, and no other (preferring cgroup v%i)",
  async (version) => {
    const [selected, other] = [makeCgroup(version), makeCgroup(version)];
    const trace = await startTrace("trace-exec", ["--cgroup", selected]);
    mkdirSync(`${selected}/child/grandchild`, { recursive: true });
    const expected = [];
    for (const cgroup of [selected, other, `${selected}/child/grandchild`]) {
      const { child } = await succeed(inCgroup(cgroup, [TRUE, cgroup]));
      if (cgroup !== other)
        expected.push({
          proc: { pid: child.pid, comm: "true", uid: 0 },
          data: { args: [TRUE, cgroup], ppid: process.pid },
        });
    }
    expect((await trace.stop()).events).toMatchObject(expected);
  },
);

it("reports execs by descriptor, by posix_spawn, and by a thread that outlives the main one", async () => {
  const script = `${PYTHON_CALLS}
os.mknod("plain")
argv = (ctypes.c_char_p * 2)(b"tried")
call(${NUMBER_OF.execveat}, os.open("plain", os.O_PATH), "", argv, 0, EMPTY)
call(${NUMBER_OF.execveat}, os.open(".", os.O_PATH), "missing", argv, 0, 0)
call(${NUMBER_OF.execveat}, CWD, "plain", argv, 0, 0x10000) # AT_EXECVE_CHECK
def work():
    os.waitpid(os.posix_spawn("${TRUE}", ["spawned"], {}), 0)
    refuse(${NUMBER_OF.execve}, TRAP); libc.execv(b"/trapped", argv)
    os.execve(os.open("${TRUE}", os.O_RDONLY), ["last"], {})
after_main_thread(work)`;
  const { events, folder, pid } = await tracePython("trace-exec", script);
  expect(events.slice(1)).toMatchObject([
    { data: { path: `${folder}/plain`, filename: "", args: ["tried"], error: "EACCES" } },
    { data: { path: `${folder}/missing`, filename: "missing", error: "ENOENT" } },
    { proc: { comm: "true" }, data: { path: TRUE, args: ["spawned"], ppid: pid, cwd: folder } },
    { proc: { pid }, data: { path: "/trapped", error: "ENOSYS", ppid: process.pid, cwd: folder } },
    { proc: { pid, tid: pid }, data: { path: TRUE, args: ["last"], ppid: process.pid, error: null } },
  ]);
});
