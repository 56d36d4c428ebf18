import { readdirSync, readFileSync } from "node:fs";
import { expect } from "vitest";
import { succeed, temporaryFolder } from "./programs.ts";

const PROFILER = "go.opentelemetry.io/ebpf-profiler";
const LICENCE = /Apache License|Permission is hereby granted|Redistribution and use|Mozilla Public License/;

/** Gives the folder into which it has unpacked the source that this build folder carries. */
export async function unpackSource(build) {
  const folder = temporaryFolder();
  await succeed([
    "tar",
    "-xf",
    `${build}/unwinder-licenses/source.tar.gz`,
    "-C",
    folder,
    "--strip-components=1",
  ]);
  return folder;
}

/** The modules that Go says are in this build folder's unwinder. */
export async function linkedModules(build) {
  const { stdout } = await succeed(["scripts/go", "version", "-m", `${build}/unwinder`]);
  const modules = Array.from(stdout.matchAll(/^\tdep\t(\S+)\t(\S+)/gm), ([, path, version]) => ({
    path,
    version,
  }));
  return {
    modules,
    profiler: modules.find(({ path }) => path === PROFILER),
    go: /: (go\d.*)/.exec(stdout)[1],
  };
}

/** Checks that a build folder has the notices and the source for the unwinder that is in it. */
export async function expectUnwinderLicensed(build) {
  const { modules, profiler, go } = await linkedModules(build);
  const sections = readFileSync(`${build}/unwinder-licenses/notices.txt`, "utf8").split(/^== /m);
  const notice = (title) => sections.find((text) => text.startsWith(`${title}\n`)) ?? "";
  const noticeOf = ({ path, version }) => notice(`${path} ${version}`);
  expect(modules.filter((it) => !LICENCE.test(noticeOf(it)))).toEqual([]);
  expect(notice(`Go's runtime and standard library ${go}`)).toMatch(
    /The Go Authors[^]*Redistribution and use/,
  );
  expect(notice(`The BPF programs of ${PROFILER} ${profiler.version}`)).toMatch(
    /GNU GENERAL PUBLIC LICENSE\s+Version 2[^]*END OF TERMS AND CONDITIONS/,
  );

  const source = await unpackSource(build);
  const filesOf = ({ path, version }, folder = "") => readdirSync(`${source}/${path}@${version}/${folder}`);
  const program = readFileSync(`${build}/unwinder`, "latin1");
  // The embedded objects name the files that they were compiled from, in their BTF.
  const compiled = program.match(/(?<=\0\.\/(\.\/)?)[\w.]+\.[ch](?=\0)/g);
  expect(compiled).toContain("python_tracer.ebpf.c");
  expect(filesOf(profiler, "support/ebpf")).toEqual(
    expect.arrayContaining([...compiled, "Makefile", "LICENSE"]),
  );

  const underMpl = modules.filter((it) => noticeOf(it).includes("Mozilla Public License"));
  expect(underMpl.map(({ path }) => path)).toContain("github.com/hashicorp/go-version");
  for (const it of underMpl)
    expect(filesOf(it)).toEqual(expect.arrayContaining(["go.mod", expect.stringMatching(/\.go$/)]));
}
