// Compiles a gadget's folder into a package, using the user's own clang.
import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { machine, tmpdir } from "node:os";
import { join } from "node:path";
import { TraceError } from "../../base/error.ts";
import { builtFile } from "../../base/installation.ts";
import { parseManifest } from "../../catalogue/catalogue.ts";
import { type Architecture, assemblePackage, type Package } from "../../catalogue/package-format.ts";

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

/** Returns clang's flags for one architecture's kernel headers, which define its system call numbers and registers. */
function kernelHeaders(architecture: Architecture): string[] {
  const { machine: name } = TARGETS[architecture];
  const choices = [
    [`/usr/include/${name}-linux-gnu`, "/usr/include"],
    [`/usr/${name}-linux-gnu/include`],
    ...(name === machine() ? [["/usr/include"]] : []),
  ];
  const found = choices.find(([first]) => existsSync(`${first}/asm/ptrace.h`));
  if (found) return found.flatMap((folder) => ["-idirafter", folder]);
  throw new TraceError(
    "unsupported",
    `building for ${architecture} needs its kernel headers; install linux-libc-dev-${architecture}-cross, or leave it out with --arch`,
  );
}

function compile(clang: string, folder: string, architecture: Architecture, output: string): Buffer {
  const flags = [
    ..."-target bpfel -mcpu=v3 -O2 -g -Wall -fdebug-compilation-dir=. -nostdlibinc".split(" "),
    `-D__TARGET_ARCH_${TARGETS[architecture].define}`,
    `-I${builtFile("include")}`,
    ...kernelHeaders(architecture),
  ];
  // clang runs inside the folder, so that the verifier's messages name the source file without a long path.
  const { status } = spawnSync(clang, [...flags, "-c", SOURCE, "-o", output], {
    cwd: folder,
    stdio: ["ignore", 2, 2],
  });
  if (status !== 0)
    throw new TraceError("invalid", `${join(folder, SOURCE)} does not compile for ${architecture}`);
  // The agent needs only BTF, so DWARF is stripped. If llvm-strip is missing, the package is merely larger.
  spawnSync(clang.replace(/clang(?=[^/]*$)/, "llvm-strip"), ["-g", output]);
  return readFileSync(output);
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
    const objects = new Map(
      architectures.map((name) => [name, compile(clang, folder, name, join(work, name))]),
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
