import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { ROOT, unwinderProgram } from "../test/support/paths.ts";
import { run, succeed, temporaryFolder } from "../test/support/programs.ts";
import { expectUnwinderLicensed, linkedModules, unpackSource } from "../test/support/unwinder-licenses.ts";

const BUILD = `${ROOT}/build`;
const MODULE = `${BUILD}/unwinder-module`;

it("every module that the unwinder links has its notice, and its source where the licence asks for that", async () => {
  await expectUnwinderLicensed(BUILD);
});

it("the stated changes are all that separates the vendored profiler from the published one", async () => {
  const { path, version } = (await linkedModules(BUILD)).profiler;
  const download = await succeed([
    "scripts/go",
    "-C",
    MODULE,
    "mod",
    "download",
    "-json",
    `${path}@${version}`,
  ]);
  const copy = temporaryFolder();
  cpSync(`${MODULE}/vendor/${path}`, copy, { recursive: true });
  const patch = `${await unpackSource(BUILD)}/changes.patch`;
  const { stdout } = await succeed([
    "patch",
    "-d",
    copy,
    "-p1",
    "--reverse",
    "--remove-empty-files",
    "-i",
    patch,
  ]);

  const published = JSON.parse(download.stdout).Dir;
  const { lines } = await run(["diff", "-rq", published, copy]);
  expect(lines.filter((line) => !line.startsWith(`Only in ${published}`))).toEqual([]);
  const changed = stdout.match(/(?<=^patching file ).*/gm);
  expect(changed).toContain("rlimit/rlimit.go");
  expect(readFileSync(`${BUILD}/unwinder-licenses/notices.txt`, "utf8")).toContain(changed.join("\n  "));
});

it.each([
  ["no licence", (file) => rmSync(file)],
  ["a licence with unknown duties", (file) => writeFileSync(file, "GNU AFFERO GENERAL PUBLIC LICENSE")],
])("a linked module with %s stops the build", async (_, spoil) => {
  const folder = temporaryFolder();
  await succeed(["cp", "-r", MODULE, `${folder}/module`]);
  spoil(`${folder}/module/vendor/github.com/cilium/ebpf/LICENSE`);
  const script = [process.execPath, "scripts/unwinder-licenses.ts"];
  const { code, stderr } = await run([...script, `${folder}/module`, unwinderProgram(), `${folder}/output`]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("github.com/cilium/ebpf has no licence")]);
});
