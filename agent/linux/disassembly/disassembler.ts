import type { Disassembler } from "./instruction.ts";

let arm64: Promise<Disassembler> | undefined;

/** Each disassembler is megabytes of WebAssembly, so it is loaded only when it is first needed. */
export async function disassemblerFor(arch: string): Promise<Disassembler> {
  if (arch === "x64") return (await import("./x86.ts")).x86;
  return (arm64 ??= import("./arm64.ts").then(({ loadArm64 }) => loadArm64()));
}
