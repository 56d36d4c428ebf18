import { expect, it } from "vitest";
import { tracePython } from "../../test/support/local-tracing.ts";

it("reports mounts and unmounts with their flags and results", async () => {
  const script = `
import ctypes, os
libc = ctypes.CDLL(None)
os.mkdir("here")
libc.mount(b"scratch", b"here", b"tmpfs", ctypes.c_ulong(2 | 8), None)
libc.mount(b"x", b"absent", b"tmpfs", ctypes.c_ulong(0), None)
libc.umount2(b"here", 2)`;
  const { data } = await tracePython("trace-mount", script, { wrapper: ["unshare", "--mount"] });
  expect(data).toEqual([
    {
      operation: "mount",
      source: "none",
      target: "/",
      fileSystem: null,
      flags: ["MS_REC", "MS_PRIVATE"],
      error: null,
    },
    {
      operation: "mount",
      source: "scratch",
      target: "here",
      fileSystem: "tmpfs",
      flags: ["MS_NOSUID", "MS_NOEXEC"],
      error: null,
    },
    { operation: "mount", source: "x", target: "absent", fileSystem: "tmpfs", flags: [], error: "ENOENT" },
    {
      operation: "umount",
      source: null,
      target: "here",
      fileSystem: null,
      flags: ["MNT_DETACH"],
      error: null,
    },
  ]);
});
