// Compiles a gadget's folder into a package, using the user's own clang.
import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { machine, tmpdir } from "node:os";
import { delimiter, isAbsolute, join } from "node:path";
import { TraceError } from "../../base/error.ts";
import { builtFile } from "../../base/installation.ts";
import { parseManifest } from "../../catalogue/catalogue.ts";
import { type Architecture, assemblePackage, type Package } from "../../catalogue/package-format.ts";
import { stripDwarf } from "./strip-dwarf.ts";

const SOURCE = "program.bpf.c";
const TARGETS = {
  amd64: { machine: "x86_64", define: "x86" },
  arm64: { machine: "aarch64", define: "arm64" },
} as const;
/** The endings of clang's name to try, since Debian installs most releases only as clang-16, clang-17 and so on. */
const SUFFIXES = ["-16", "", "-21", "-20", "-19", "-18", "-17", "-15"];

function findClang(): string {
  const candidates = process.env.CLANG ? [process.env.CLANG] : SUFFIXES.map((suffix) => `clang${suffix}`);
  const found = candidates.find((name) =>
    spawnSync(name, ["-print-targets"], { encoding: "utf8" }).stdout?.includes("bpfel"),
  );
  if (found) return found;
  throw new TraceError(
    "unsupported",
    "building a gadget needs a clang that targets BPF; install clang 16 or newer, or name one in CLANG",
  );
}

/** Returns the folders of one architecture's kernel headers, which define its system call numbers and registers. */
function kernelHeaders(architecture: Architecture): string[] {
  const { machine: name } = TARGETS[architecture];
  const choices = [
    [`/usr/include/${name}-linux-gnu`, "/usr/include"],
    [`/usr/${name}-linux-gnu/include`],
    ...(name === machine() ? [["/usr/include"]] : []),
  ];
  const found = choices.find(([first]) => existsSync(`${first}/asm/ptrace.h`));
  if (found) return found;
  throw new TraceError(
    "unsupported",
    `building for ${architecture} needs its kernel headers; install linux-libc-dev-${architecture}-cross, or leave it out with --arch`,
  );
}

/** clang cannot rename a folder whose path has "=" in it, so such a folder is reached through a link. */
function ownHeaders(work: string): string {
  const folder = builtFile("include");
  if (!folder.includes("=")) return folder;
  symlinkSync(folder, join(work, "include"), "junction");
  return join(work, "include");
}

/**
 * An object names the source file of each instruction. These flags give the folders of headers the same names on every
 * machine. They also embed the text of each line, which clang would otherwise look for under the new name.
 */
function withoutPaths(headers: string, system: readonly string[]): string[] {
  const { CPATH = "", C_INCLUDE_PATH = "" } = process.env;
  const usersHeaders = [CPATH, C_INCLUDE_PATH].flatMap((list) => list.split(delimiter)).filter(isAbsolute);
  return [
    ..."-fdebug-compilation-dir=. -gdwarf-5 -gembed-source".split(" "),
    ...[...usersHeaders, ...system, headers]
      .map((folder) => folder.replace(/\/$/, ""))
      // Some releases of clang take the longest prefix that fits, and others the last.
      .sort((a, b) => a.length - b.length)
      .map((folder) => `-ffile-prefix-map=${folder}=include`),
  ];
}

function compile(
  clang: string,
  folder: string,
  headers: string,
  architecture: Architecture,
  output: string,
): Buffer {
  const system = kernelHeaders(architecture);
  const flags = [
    ..."-target bpfel -mcpu=v3 -O2 -g -Wall -nostdlibinc".split(" "),
    `-D__TARGET_ARCH_${TARGETS[architecture].define}`,
    `-I${headers}`,
    ...system.flatMap((it) => ["-idirafter", it]),
    ...withoutPaths(headers, system),
  ];
  // clang runs inside the folder, so that the object names the gadget's own files without a path.
  const { status } = spawnSync(clang, [...flags, "-c", SOURCE, "-o", output], {
    cwd: folder,
    // This fixes __DATE__, __TIME__ and __TIMESTAMP__.
    env: { ...process.env, SOURCE_DATE_EPOCH: "0" },
    stdio: ["ignore", 2, 2],
  });
  if (status !== 0)
    throw new TraceError("invalid", `${join(folder, SOURCE)} does not compile for ${architecture}`);
  return stripDwarf(readFileSync(output));
}

export async function buildFolder(folder: string, architectures: readonly Architecture[]): Promise<Package> {
  const missing = ["gadget.yaml", SOURCE].find((name) => !existsSync(join(folder, name)));
  if (missing)
    throw new TraceError("invalid", `${folder} has no ${missing}; \`gadget new\` makes a gadget's folder`);
  const gadgetYaml = readFileSync(join(folder, "gadget.yaml"));
  const manifest = parseManifest(gadgetYaml, join(folder, "gadget.yaml"));
  const clang = findClang();
  const work = mkdtempSync(join(tmpdir(), "tracegadget-build-"));
  try {
    const headers = ownHeaders(work);
    const objects = new Map(
      architectures.map((name) => [name, compile(clang, folder, headers, name, join(work, name))]),
    );
    if (process.platform === "linux") {
      const { checkObject } = await import("../../agent/engines/gadget/check-object.ts");
      for (const object of objects.values()) await checkObject(manifest, object);
    }
    return await assemblePackage(gadgetYaml, objects);
  } finally {
    rmSync(work, { recursive: true });
  }
}
