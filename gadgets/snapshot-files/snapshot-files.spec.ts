import { expect, it } from "vitest";
import { snapshotPython } from "../../test/support/local-tracing.ts";

it("lists each descriptor, with paths from the process's own root", async () => {
  const script = `
import os
os.closerange(3, 65536)
log = os.open("app.log", os.O_WRONLY | os.O_CREAT)
os.write(log, bytes(1234)); os.unlink("app.log")
os.mkdir("data"); os.open("data", 0); os.eventfd(0); os.pipe()
os.chroot(".")`;
  const { data } = await snapshotPython("snapshot-files", script);
  const nameless = { sizeBytes: null, deleted: false, path: null };
  expect(data.slice(3)).toEqual([
    { fd: 3, type: "file", sizeBytes: 1234, deleted: true, path: "/app.log" },
    { ...nameless, fd: 4, type: "directory", path: "/data" },
    { ...nameless, fd: 5, type: null },
    { ...nameless, fd: 6, type: "pipe" },
    { ...nameless, fd: 7, type: "pipe" },
  ]);
});

it("orders its rows with --sort and cuts them with --top", async () => {
  const script = 'import os\nfor fd in 950, 970, 960: os.dup2(os.open("/usr", os.O_RDONLY), fd)';
  const { data } = await snapshotPython("snapshot-files", script, [], ["--sort", "fd", "--top", "3"]);
  expect(data.map(({ fd }) => fd)).toEqual([970, 960, 950]);
});
