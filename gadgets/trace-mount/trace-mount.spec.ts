import { expect, it } from "vitest";
import { params, tracePython } from "../../test/support/local-tracing.ts";
import { NUMBER_OF, PYTHON_CALLS } from "../../test/support/python-calls.ts";

const NEW_API = `${PYTHON_CALLS}
OPEN_TREE, MOVE_MOUNT, FSOPEN, FSCONFIG, FSMOUNT, FSPICK, SETATTR, OPEN_TREE_ATTR = *range(428, 434), 442, 467
FLAG, STRING, CREATE, RECONFIGURE, CLONE, RECURSIVE, FROM_FD, TO_FD = 0, 1, 6, 7, 1, 0x8000, 4, 0x40
def attributes(add=0, remove=0, propagation=0): return struct.pack("4Q", add, remove, propagation, 0), 32
for name in "cache", "data", "view", "moved": os.mkdir(name)
here = os.open(".", os.O_PATH)
`;

/** Each event after unshare's own, as its fields that hold something. The working directory is shown as "~". */
async function mountsOf(script, flags) {
  const { data, folder } = await tracePython("trace-mount", NEW_API + script, {
    flags,
    wrapper: ["unshare", "--mount"],
  });
  expect(data[0]).toMatchObject({ source: "none", target: "/", flags: ["MS_REC", "MS_PRIVATE"] });
  return data.slice(1).map(({ operation, ...fields }) => {
    const filled = Object.entries(fields).filter(([, value]) => value?.length > 0);
    return [operation, ...filled.map((pair) => pair.join("="))].join(" ").replaceAll(folder, "~");
  });
}

it("reports mounts and unmounts with their flags and results", async () => {
  const script = `
libc.mount(b"scratch", b"cache", b"tmpfs", word(2 | 8), b"size=1m")
libc.mount(b"x", b"absent", b"tmpfs", word(0), None)
libc.mount(b"cache", b"/proc/self/fd/%d/view" % os.dup2(here, 50), None, word(4096), None)
libc.umount2(b"cache", 2)
call(${NUMBER_OF.pivot_root}, "absent", "old")`;
  expect(await mountsOf(script)).toEqual([
    "mount fileSystem=tmpfs flags=MS_NOSUID,MS_NOEXEC source=scratch target=cache fullTarget=~/cache",
    "mount error=ENOENT fileSystem=tmpfs source=x target=absent fullTarget=~/absent",
    "mount flags=MS_BIND source=cache target=/proc/self/fd/50/view fullTarget=~/view",
    "umount flags=MNT_DETACH target=cache fullTarget=~/cache",
    "pivot_root error=ENOENT source=absent target=old",
  ]);
});

it("follows a mount through each step of the new API, and from process to process", async () => {
  const script = `
fs = call(FSOPEN, "tmpfs", 0)
for option in (STRING, "source", "scratch"), (STRING, "size", "1m"), (FLAG, "wrong", 0), (CREATE, 0, 0):
    call(FSCONFIG, fs, *option, 0)
made = call(FSMOUNT, fs, 0, 8)
call(SETATTR, made, "", EMPTY, *attributes(add=2))
call(MOVE_MOUNT, made, "", CWD, "absent", FROM_FD)
call(MOVE_MOUNT, made, "", os.open("cache", os.O_PATH), "", FROM_FD | TO_FD)
copy = call(OPEN_TREE, here, "cache", CLONE | RECURSIVE)
if not os.fork(): os._exit(call(MOVE_MOUNT, copy, "", here, "view", FROM_FD))
os.wait()
call(SETATTR, copy, "", EMPTY | RECURSIVE, *attributes(add=1 | 0x10, remove=8 | 0x70, propagation=1 << 18))
call(MOVE_MOUNT, copy, "", CWD, "moved", FROM_FD)
call(MOVE_MOUNT, CWD, "moved", CWD, "data", 0)
picked = call(FSPICK, CWD, "cache", 0)
call(FSCONFIG, picked, FLAG, "ro", 0, 0); call(FSCONFIG, picked, RECONFIGURE, 0, 0, 0)
call(OPEN_TREE, CWD, "absent", CLONE); call(FSOPEN, "absentfs", 0); call(FSMOUNT, call(FSOPEN, "tmpfs", 0), 0, 1)
call(FSCONFIG, os.open("[fscontext]", os.O_CREAT), CREATE, 0, 0, 0)`;
  const tmpfs = "fileSystem=tmpfs";
  expect(await mountsOf(script)).toEqual([
    `fsopen ${tmpfs}`,
    `fsconfig ${tmpfs} command=set options=source source=scratch`,
    `fsconfig ${tmpfs} command=set options=size source=scratch`,
    `fsconfig error=EINVAL ${tmpfs} command=set options=wrong source=scratch`,
    `fsconfig ${tmpfs} command=create source=scratch`,
    `fsmount ${tmpfs} flags=MS_NOEXEC source=scratch`,
    `mount_setattr ${tmpfs} flags=MS_NOSUID source=scratch`,
    `move_mount error=ENOENT ${tmpfs} flags=MS_NOSUID,MS_NOEXEC source=scratch target=absent fullTarget=~/absent`,
    `move_mount ${tmpfs} flags=MS_NOSUID,MS_NOEXEC source=scratch target=~/cache fullTarget=~/cache`,
    `open_tree ${tmpfs} flags=MS_BIND,MS_REC source=~/cache`,
    `move_mount ${tmpfs} flags=MS_NOSUID,MS_NOEXEC,MS_BIND,MS_REC source=~/cache target=view fullTarget=~/view`,
    "mount_setattr flags=MS_RDONLY,MS_NOATIME,MS_REC,MS_PRIVATE clearedFlags=MS_NOEXEC target=~/view fullTarget=~/view",
    `move_mount ${tmpfs} flags=MS_RDONLY,MS_NOSUID,MS_NOATIME,MS_MOVE source=~/view target=moved fullTarget=~/moved`,
    "move_mount flags=MS_MOVE source=moved target=data fullTarget=~/data",
    `fspick ${tmpfs} target=cache fullTarget=~/cache`,
    `fsconfig ${tmpfs} flags=MS_RDONLY command=set options=ro target=~/cache fullTarget=~/cache`,
    `fsconfig ${tmpfs} flags=MS_RDONLY,MS_REMOUNT command=reconfigure target=~/cache fullTarget=~/cache`,
    "open_tree error=ENOENT flags=MS_BIND source=absent",
    "fsopen error=ENODEV fileSystem=absentfs",
    `fsopen ${tmpfs}`,
    `fsmount error=EINVAL ${tmpfs} flags=MS_RDONLY`,
    "fsconfig error=EINVAL command=create",
  ]);
});

it.runIf(process.arch === "x64")("shows options when asked, and reads 32-bit calls", async () => {
  const script = `
call32(21, "scratch", "cache", "tmpfs", 1, "size=1m"); call32(22, "cache")
call32(FSCONFIG, call32(FSOPEN, "tmpfs", 0), STRING, "size", "2m", 0)
refuse(OPEN_TREE_ATTR, TRAP); call(OPEN_TREE_ATTR, CWD, "data", CLONE, *attributes(add=1))`;
  expect(await mountsOf(script, params({ options: true }))).toEqual([
    "mount fileSystem=tmpfs flags=MS_RDONLY options=size=1m source=scratch target=cache fullTarget=~/cache",
    "umount target=cache fullTarget=~/cache",
    "fsopen fileSystem=tmpfs",
    "fsconfig fileSystem=tmpfs command=set options=size=2m",
    "open_tree error=ENOSYS flags=MS_RDONLY,MS_BIND source=data",
  ]);
});
