// Where each architecture's registers lie in the kernel's struct pt_regs, and its calling convention.
import type { Code } from "./code.ts";

export type Architecture = "x64" | "arm64";

interface Convention {
  title: string;
  /** In the order in which they are saved. */
  registers: string[];
  aliases: Record<string, string>;
  arguments: string[];
  result: string;
  /** How far a call moves the stack pointer. */
  returnAddressBytes: number;
}

const X64_NAMES = "r15 r14 r13 r12 bp bx r11 r10 r9 r8 ax cx dx si di orig_ax ip cs flags sp ss".split(" ");
const ARM64_NAMES = [...Array.from({ length: 31 }, (_, number) => `x${number}`), "sp", "pc", "pstate"];

export const CONVENTIONS: Record<Architecture, Convention> = {
  x64: {
    title: "x86-64",
    registers: X64_NAMES,
    aliases: Object.fromEntries(
      ["ax", "bx", "cx", "dx", "si", "di", "bp", "sp", "ip"].map((name) => [`r${name}`, name]),
    ),
    arguments: ["di", "si", "dx", "cx", "r8", "r9"],
    result: "ax",
    returnAddressBytes: 8,
  },
  arm64: {
    title: "arm64",
    registers: ARM64_NAMES,
    aliases: { fp: "x29", lr: "x30" },
    arguments: ARM64_NAMES.slice(0, 8),
    result: "x0",
    returnAddressBytes: 0,
  },
};

export function findRegister(arch: Architecture, name: string): Code | undefined {
  const { registers, aliases } = CONVENTIONS[arch];
  const index = registers.indexOf(Object.hasOwn(aliases, name) ? (aliases[name] ?? "") : name);
  return index < 0 ? undefined : { op: "context", offset: 8 * index, size: 8 };
}

/** For names that the architecture is known to have. */
export function register(arch: Architecture, name: string): Code {
  return findRegister(arch, name) ?? { op: "unreadable" };
}

export function instructionPointer(arch: Architecture): Code {
  return register(arch, arch === "x64" ? "ip" : "pc");
}

/** Where the function that is being entered will return to. */
export function returnAddress(arch: Architecture): Code {
  return arch === "x64" ? { op: "load", address: register(arch, "sp"), size: 8 } : register(arch, "lr");
}
