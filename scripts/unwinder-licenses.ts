// Writes the notices and the source that must travel with the unwinder, from what the program really links.
// Usage: unwinder-licenses MODULE PROGRAM OUTPUT, where MODULE is the vendored copy that build-unwinder left.
import { execFileSync, spawnSync } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join, relative, resolve } from "node:path";

const PROFILER = "go.opentelemetry.io/ebpf-profiler";
/** The BPF programs, the generator of their errors.h, and the recipes that build both. */
const BPF_SOURCE =
  /^(support\/ebpf\/(?!tracer\.ebpf\.)|tools\/errors-codegen\/|(Makefile|Dockerfile|go\.mod|go\.sum|LICENSE)$)/;
const NOTICE_FILE = /^(licen[cs]e|copying|copyright|notice|patents|authors)(?!.*\.go$)/i;
const LICENCE_FILE = /^(licen[cs]e|copying)/i;
/** Apache-2.0, MIT and BSD ask only for their notices. */
const PERMISSIVE =
  /Apache License|Permission is hereby granted, free of charge|Redistribution and use in source/;
const MPL = /Mozilla Public License/;

interface Module {
  Path: string;
  Version: string;
}

const [module = "", program = "", output = ""] = process.argv.slice(2).map((path) => resolve(path));
const vendor = join(module, "vendor");

const go = (...args: string[]): string =>
  execFileSync(join(import.meta.dirname, "go"), args, {
    cwd: module,
    encoding: "utf8",
    env: { ...process.env, GOWORK: "off" },
  }).trim();

const filesIn = (folder: string): string[] =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => relative(folder, join(entry.parentPath, entry.name)))
    .sort();

const read = (...path: string[]): string => readFileSync(join(...path), "utf8");
const section = (title: string, texts: string[]): string => [`== ${title}`, ...texts].join("\n\n");
const quote = (folder: string, file: string): string => `-- ${file}\n\n${read(folder, file).trimEnd()}`;

/** Vendoring keeps only the packages in use, so whole modules come from Go's module cache. */
function publishedFolder({ Path, Version }: Module): string {
  return (JSON.parse(go("mod", "download", "-json", `${Path}@${Version}`)) as { Dir: string }).Dir;
}

const { GoVersion, Deps: linked } = JSON.parse(go("version", "-m", "-json", program)) as {
  GoVersion: string;
  Deps: Module[];
};
const vendored = read(vendor, "modules.txt").match(/(?<=^# )\S+/gm) ?? [];

/** One module's folder can hold another module. */
function noticeFiles({ Path }: Module): string[] {
  const inner = vendored.filter((other) => other.startsWith(`${Path}/`));
  return filesIn(join(vendor, Path)).filter(
    (file) =>
      NOTICE_FILE.test(basename(file)) && !inner.some((other) => `${Path}/${file}`.startsWith(`${other}/`)),
  );
}

/** A licence that is not known here stops the build, so that a new dependency cannot bring duties unseen. */
function needsSource(it: Module): boolean {
  const licences = noticeFiles(it)
    .filter((file) => LICENCE_FILE.test(basename(file)))
    .map((file) => read(vendor, it.Path, file));
  if (licences.length === 0 || !licences.every((text) => PERMISSIVE.test(text) || MPL.test(text)))
    throw new Error(`${it.Path} has no licence that scripts/unwinder-licenses.ts knows how to satisfy`);
  return licences.some((text) => MPL.test(text));
}

/** Some distributions move Go's licence out of GOROOT. The Go project's own modules carry the same text. */
function goNotices(): string {
  const root = go("env", "GOROOT");
  const files = ["LICENSE", "PATENTS"];
  const folder = files.every((file) => existsSync(join(root, file)))
    ? root
    : join(vendor, "golang.org/x/sys");
  return section(
    `Go's runtime and standard library ${GoVersion}`,
    files.map((file) => quote(folder, file)),
  );
}

/** Gives a patch for each file of the vendored profiler that differs from the published one. */
function changesTo(published: string): Map<string, string> {
  const changes = new Map<string, string>();
  for (const file of filesIn(join(vendor, PROFILER))) {
    const [before, after] = [join(published, file), join(vendor, PROFILER, file)];
    if (existsSync(before) && readFileSync(before).equals(readFileSync(after))) continue;
    if (!file.endsWith(".go"))
      throw new Error(`${file} was changed, but the notices say that only Go code is`);
    const labels = ["--label", `a/${file}`, "--label", `b/${file}`];
    const { status, stdout } = spawnSync("diff", ["-uN", ...labels, before, after], { encoding: "utf8" });
    if (status !== 1) throw new Error(`diff cannot compare ${before} with ${after}`);
    changes.set(file, stdout);
  }
  return changes;
}

/** The same files always give the same archive. */
function writeArchive(archive: string, files: Map<string, string | Buffer>): void {
  const work = mkdtempSync(join(tmpdir(), "unwinder-source-"));
  try {
    for (const [name, content] of files) {
      const path = join(work, "unwinder-source", name);
      mkdirSync(dirname(path), { recursive: true });
      // A module keeps no file modes, and the Makefile runs these scripts.
      writeFileSync(path, content, { mode: content.toString().startsWith("#!") ? 0o755 : 0o644 });
    }
    const fixed = [
      "--sort=name",
      "--owner=0",
      "--group=0",
      "--numeric-owner",
      "--mtime=2000-01-01Z",
      "--mode=go=rX",
    ];
    execFileSync("tar", ["-C", work, ...fixed, "-I", "gzip -9n", "-cf", archive, "unwinder-source"]);
  } finally {
    rmSync(work, { recursive: true });
  }
}

function sourceOf(it: Module, wanted = /^/): [string, Buffer][] {
  const folder = publishedFolder(it);
  return filesIn(folder)
    .filter((file) => wanted.test(file))
    .map((file) => [`${it.Path}@${it.Version}/${file}`, readFileSync(join(folder, file))]);
}

const profiler = linked.find(({ Path }) => Path === PROFILER);
if (!profiler) throw new Error(`${program} does not link ${PROFILER}`);
const published = publishedFolder(profiler);
const changes = changesTo(published);
const withSource = linked.filter(needsSource);

const introduction = `These are the notices of all that the program "unwinder" links or embeds.

tracegadget changes or adds these files of ${PROFILER}:
${[...changes.keys()].map((file) => `  ${file}`).join("\n")}

source.tar.gz, beside this file, holds:
  those changes, as changes.patch;
  the complete source of the embedded BPF programs, which are unchanged. To build them, run
    \`make amd64 arm64\` in ${PROFILER}@${profiler.Version}/support/ebpf,
    with the tools that the Dockerfile in that module installs;
${withSource.map(({ Path }) => `  the source of ${Path}, which is under the Mozilla Public License`).join(";\n")}.`;

const notices = [
  introduction,
  goNotices(),
  section(`The BPF programs of ${PROFILER} ${profiler.Version}`, [quote(published, "support/ebpf/LICENSE")]),
  ...linked.map((it) =>
    section(
      `${it.Path} ${it.Version}`,
      noticeFiles(it).map((file) => quote(join(vendor, it.Path), file)),
    ),
  ),
];

mkdirSync(output, { recursive: true });
writeArchive(
  join(output, "source.tar.gz"),
  new Map<string, string | Buffer>([
    ["changes.patch", [...changes.values()].join("")],
    ...sourceOf(profiler, BPF_SOURCE),
    ...withSource.flatMap((it) => sourceOf(it)),
  ]),
);
// This comes last, because make takes it as the sign that both files are complete.
writeFileSync(join(output, "notices.txt"), `${notices.join("\n\n")}\n`);
