import { expect, it } from "vitest";
import { params, tracePython } from "../../test/support/local-tracing.ts";

const SCRIPT = `
import os
for at in {}, dict(dir_fd=os.open(".", 0)):
    both = {side + "_dir_fd": fd for fd in at.values() for side in ("src", "dst")}
    open("a", "w").close()
    os.mkdir("d", **at)
    os.rename("a", "d/b", **both)
    os.link("d/b", "c", **both)
    os.symlink("nowhere", "s", **at)
    try: os.rmdir("d", **at)
    except OSError: pass
    for name in "d/b", "c", "s": os.unlink(name, **at)
    os.rmdir("d", **at)`;

const changes = async (flags) =>
  (await tracePython("trace-file-changes", SCRIPT, { flags })).data.map(
    ({ operation, path, newPath, error }) => [operation, path, newPath, error].filter(Boolean).join(" "),
  );

it("reports each change with its result, by the plain calls and the …at ones alike", async () => {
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
  expect(await changes()).toEqual([...round, ...round]);
});

it("can report failures only", async () => {
  expect(await changes(params({ failedOnly: true }))).toEqual(["rmdir d ENOTEMPTY", "rmdir d ENOTEMPTY"]);
});
