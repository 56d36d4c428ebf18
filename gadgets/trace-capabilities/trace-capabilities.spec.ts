import { expect, it } from "vitest";
import { params, tracePython } from "../../test/support/local-tracing.ts";

const SCRIPT = `
import os
os.chroot("/")
os.setuid(1234)
for _ in range(3):
    try: os.chroot("/")
    except PermissionError: pass`;

const chroots = async (flags) =>
  (await tracePython("trace-capabilities", SCRIPT, { flags })).data.filter(
    ({ capability }) => capability === "CAP_SYS_CHROOT",
  );

it("reports each capability's verdict once", async () => {
  expect((await chroots()).map(({ granted }) => granted)).toEqual([true, false]);
});

it("can report every check", async () => {
  expect((await chroots(params({ unique: false }))).map(({ granted }) => granted)).toEqual([
    true,
    false,
    false,
    false,
  ]);
});

it("does not take the accounting of memory for a need of CAP_SYS_ADMIN", async () => {
  const script = `
import ctypes, mmap, os
if not os.fork(): os._exit(0)
os.write(os.memfd_create("written"), bytes(100_000))
faulted = os.memfd_create("faulted"); os.ftruncate(faulted, 4096); mmap.mmap(faulted, 4096)[0] = 1
ctypes.CDLL(None).unshare(0x4000000) # CLONE_NEWUTS
os.execve(os.open("/bin/true", os.O_RDONLY), ["true"], {})`;
  const { data } = await tracePython("trace-capabilities", script, { flags: params({ unique: false }) });
  expect(data.filter(({ capability }) => capability === "CAP_SYS_ADMIN")).toMatchObject([
    { call: "unshare", granted: true },
  ]);
});
