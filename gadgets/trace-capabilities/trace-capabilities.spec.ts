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
