import { expect, it } from "vitest";
import { params, tracePython } from "../../test/support/local-tracing.ts";
import { NUMBER_OF, PYTHON_CALLS } from "../../test/support/python-calls.ts";

const SCRIPT = `
import os
for at in {}, dict(dir_fd=os.open(".", 0)):
    both = {side + "_dir_fd": fd for fd in at.values() for side in ("src", "dst")}
    open("a", "w").close()
    os.mkdir("d", **at)
    os.rename("a", "d/b", **both)
    os.link("d/b", "c", **both)
    os.chmod("c", 0o600, **at)
    os.symlink("nowhere", "s", **at)
    try: os.rmdir("d", **at)
    except OSError: pass
    for name in "d/b", "c", "s": os.unlink(name, **at)
    os.rmdir("d", **at)`;

const changes = async (flags) =>
  (await tracePython("trace-file-changes", SCRIPT, { flags })).data.map(
    ({ operation, path, newPath, error }) => [operation, path, newPath, error].filter(Boolean).join(" "),
  );

it("reports each change of a name with its result, by the plain calls and the …at ones alike", async () => {
  const round = [
    "mkdir d",
    "rename a d/b",
    "link d/b c",
    "symlink nowhere s",
    "rmdir d ENOTEMPTY",
    "unlink d/b",
    "unlink c",
    "unlink s",
    "rmdir d",
  ];
  expect(await changes(params({ namesOnly: true }))).toEqual([...round, ...round]);
});

it("can report failures only", async () => {
  expect(await changes(params({ failedOnly: true }))).toEqual(["rmdir d ENOTEMPTY", "rmdir d ENOTEMPTY"]);
});

/** Each event as its fields that hold something, with its full paths. The working directory is shown as "~". */
async function detailsOf(script) {
  const { data, folder } = await tracePython("trace-file-changes", PYTHON_CALLS + script);
  return data.map(({ operation, path, newPath, fullPath, fullNewPath, mode, ...rest }) => {
    const fields = Object.entries({ ...rest, mode: mode?.toString(8) });
    const filled = fields.filter(([, value]) => String(value ?? "") !== "").map((pair) => pair.join("="));
    const words = [operation, fullPath ?? path, fullNewPath ?? newPath, ...filled];
    return words.filter(Boolean).join(" ").replaceAll(folder, "~");
  });
}

it("reports changes to names, sizes and attributes, by path, by descriptor and from a folder", async () => {
  const script = `
os.mkdir("d", 0o750); d = os.open("d", os.O_PATH); f = os.dup2(os.open("d/f", os.O_CREAT | os.O_RDWR), 50)
os.mkfifo("p", 0o600, dir_fd=d)
libc.renameat2(d, b"p", CWD, b"d/f", 1)
for _ in 1, 2: libc.renameat2(d, b"p", d, b"f", 2)
libc.linkat(f, b"", d, b"hard", EMPTY)
os.truncate("d/f", 5 << 30); os.ftruncate(f, 0); libc.fallocate(f, 3, word(4096), word(8192))
os.chmod("d/f", 0o4755); os.fchmod(f, 0o600); os.chmod("f", 0o640, dir_fd=d); os.chmod("/proc/self/fd/50", 0o644)
os.chown("d/f", 1, -1); os.fchown(f, -1, 70000); os.lchown("d/f", 0, 0); libc.fchownat(f, b"", 2, 3, EMPTY)
os.utime("d/f"); os.utime(f); os.utime("f", dir_fd=d, follow_symlinks=False)
os.setxattr("d/f", "user.a", b"1", os.XATTR_CREATE); os.setxattr(f, "user.b", b"2")
os.removexattr("d/f", "user.a", follow_symlinks=False); os.removexattr(f, "user.b")
libc.fchmod(os.pipe()[0], 0o600); libc.ftruncate(51, word(0))
for number in 452, 463, 466, 469: refuse(number, DENY)
call(452, d, "f", 0o600, 0x100); call(463, d, "f", 0, "user.c", struct.pack("QII", 0, 0, 2), 16)
call(466, f, 0, EMPTY, "user.c"); call(469, d, "f", bytes(24), 24, 0)
libc.ioctl(f, word(0x40086602), None) # FS_IOC_SETFLAGS
refuse(${NUMBER_OF.unlinkat}, TRAP); libc.unlinkat(d, b"f", 0)`;
  expect(await detailsOf(script)).toEqual([
    "mkdir ~/d mode=750",
    "mknod ~/d/p mode=10600",
    "rename ~/d/p ~/d/f error=EEXIST flags=RENAME_NOREPLACE",
    ...Array(2).fill("rename ~/d/p ~/d/f flags=RENAME_EXCHANGE"),
    "link ~/d/f ~/d/hard",
    `truncate ~/d/f length=${5 * 2 ** 30}`,
    "truncate ~/d/f length=0",
    "fallocate ~/d/f flags=FALLOC_FL_KEEP_SIZE,FALLOC_FL_PUNCH_HOLE offset=4096 length=8192",
    ...["4755", "600", "640", "644"].map((mode) => `chmod ~/d/f mode=${mode}`),
    "chown ~/d/f owner=1",
    "chown ~/d/f group=70000",
    "chown ~/d/f flags=AT_SYMLINK_NOFOLLOW owner=0 group=0",
    "chown ~/d/f owner=2 group=3",
    ...["utime ~/d/f", "utime ~/d/f", "utime ~/d/f flags=AT_SYMLINK_NOFOLLOW"],
    "setxattr ~/d/f flags=XATTR_CREATE attribute=user.a",
    "setxattr ~/d/f attribute=user.b",
    "removexattr ~/d/f flags=AT_SYMLINK_NOFOLLOW attribute=user.a",
    "removexattr ~/d/f attribute=user.b",
    "chmod mode=600",
    "truncate error=EBADF length=0",
    "chmod ~/d/f error=EPERM flags=AT_SYMLINK_NOFOLLOW mode=600",
    "setxattr ~/d/f error=EPERM flags=XATTR_REPLACE attribute=user.c",
    "removexattr ~/d/f error=EPERM attribute=user.c",
    "chattr ~/d/f error=EPERM",
    "chattr ~/d/f error=EFAULT",
    "unlink ~/d/f error=ENOSYS",
  ]);
});

it.runIf(process.arch === "x64")("reads 32-bit calls", async () => {
  const script = `
f = os.open("a", os.O_CREAT | os.O_RDWR)
call32(38, "a", "b"); call32(194, f, 1, 1); call32(182, "b", 7, 0xffff); call32(212, "b", 0xffff, -1); call32(10, "b")`;
  expect(await detailsOf(script)).toEqual([
    "rename ~/a ~/b",
    `truncate ~/b length=${2 ** 32 + 1}`,
    "chown ~/b owner=7",
    "chown ~/b owner=65535",
    "unlink ~/b",
  ]);
});
