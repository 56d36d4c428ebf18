import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { workload } from "../../../test/support/paths.ts";
import { temporaryFolder } from "../../../test/support/programs.ts";
import { corruptionsOf, holds, outcomeOf } from "../../../test/support/properties.ts";
import { ElfFile } from "../../linux/elf/elf-file.ts";
import { findFunction, functionsStartingWith } from "../../linux/elf/symbols.ts";
import { planReturn } from "./return-plan.ts";

const POLICY = { unsafe: false, kernelProbeSparesSeccomp: async () => true };
const OTHER_LIBC = `/usr/${process.arch === "x64" ? "aarch64" : "x86_64"}-linux-gnu/lib/libc.so.6`;

const open = (bytes) =>
  ElfFile.open({
    size: bytes.length,
    read: async (offset, length) => bytes.subarray(offset, offset + length),
  });

async function planOf(elf, name, policy = POLICY) {
  const [symbol] = await findFunction(elf, name);
  return planReturn(elf, name, symbol?.address ?? 0, policy);
}

/** Maps each address to its instruction's text, as an independent disassembler prints it. */
function listing(path) {
  const text = execFileSync(
    "llvm-objdump-16",
    ["-d", "--no-show-raw-insn", "--debug-file-directory=/dev/null", path],
    {
      encoding: "latin1",
      maxBuffer: 2 ** 29,
    },
  );
  return new Map(
    text.matchAll(/^ *([0-9a-f]+):\s+(.*)$/gm).map(([, address, rest]) => [Number(`0x${address}`), rest]),
  );
}

it.each([workload("own-libc/libc.so.6"), OTHER_LIBC, workload("goroutines")])(
  "finds the returns that llvm-objdump shows in %s, and probes only where it shows an instruction",
  async (path) => {
    const [elf, instructions] = [await open(readFileSync(path)), listing(path)];
    const returns = [...instructions]
      .filter(([, text]) => /^(?:rep\s+)?retq?\s*$/.test(text))
      .map(([address]) => address);
    // Go's assembly is left out, because it contains code that no path reaches.
    const functions = (await functionsStartingWith(elf, "", 10_000)).filter(
      ({ kind, name }, index) => kind === "function" && index % 4 === 0 && !/\.abi0$|^debugCall/.test(name),
    );
    const refused = [];
    for (const { name, address: start, size } of functions) {
      const plan = await planReturn(elf, name, start, POLICY).catch(({ code }) => void refused.push(code));
      if (!plan) continue;
      const isInside = (address) => address >= start && address < start + size;
      const found = plan.exits
        .filter(({ kind, address }) => kind === "return" && isInside(address))
        .map(({ address }) => address);
      expect([name, found.sort((a, b) => a - b)]).toEqual([name, returns.filter(isInside)]);
      for (const { kind, address } of plan.exits)
        expect(instructions.get(address)).toMatch(
          { return: /ret/, "after-call": /./ }[kind] ?? /^(?:jmp|b|adrp|endbr)/,
        );
    }
    expect(functions.length).toBeGreaterThan(300);
    expect(refused.filter((code) => code !== "unsupported")).toEqual([]);
    expect(refused.length).toBeLessThan(functions.length / 100);
  },
);

it("uses the kernel's return probe only past a jump to a harmless function, and only if it spares seccomp", async () => {
  const elf = await open(readFileSync(workload("exits-gcc")));
  const kinds = async (name, policy) => (await planOf(elf, name, policy)).exits.map(({ kind }) => kind);
  expect(await kinds("ends_in_strlen")).toEqual(["kernel"]);
  expect(await kinds("ends_in_library")).toEqual(["departure", "after-call"]);
  // This policy stands for a kernel on which seccomp kills a process that hits a return probe.
  const affected = { ...POLICY, kernelProbeSparesSeccomp: async () => false };
  expect(await kinds("ends_in_strlen", affected)).toEqual(["departure", "after-call"]);
  expect(await kinds("switches", { ...POLICY, unsafe: true })).not.toContain("kernel");
});

describe.runIf(process.arch === "x64")("a function in assembly", () => {
  async function planOfSource(body) {
    const path = `${temporaryFolder()}/function.so`;
    const input = `.globl f; .type f, @function; f: ${body}; .size f, . - f\n`;
    execFileSync("gcc", ["-shared", "-nostdlib", "-x", "assembler", "-", "-o", path], { input });
    return planOf(await open(readFileSync(path)), "f");
  }

  it.each([
    ["too many exits", `${"test %edi, %edi; jz 1f; ret; 1: ".repeat(128)} ret`, /more than 128 exits/],
    ["too many instructions", ".fill 150001, 1, 0x90; ret", /too large to follow/],
    ["too many jumps to look up", `${"jz 1f; jmp other@PLT; 1: ".repeat(1000)} ret`, /too large to follow/],
    ["a return inside another instruction", "jz 1f + 1; 1: mov $0xc3, %eax; ret", /cannot take a probe/],
    ["a call over data", 'call 1f; .string "\\xc3"; 1: pop %rax; ret', /leads into its own function/],
    ["a switch whose table is not found", "add %rdi, %rax; jmp *%rax; ret", /nothing proves/],
    [
      "a tail call that its unwinding rules do not show",
      ".cfi_startproc; push %rbx; .cfi_adjust_cfa_offset 8; pop %rbx; jmp *%rdi; .cfi_endproc",
      /jumping to a function pointer/,
    ],
  ])("is refused for %s", (_, body, reason) => expect(planOfSource(body)).rejects.toThrow(reason));
});

it("plans for a corrupt file or refuses it, and never crashes", async () => {
  const bytes = readFileSync(workload("exits-gcc"));
  const { sections } = await open(bytes);
  const positions = fc.oneof(
    ...sections
      .filter(({ name }) => /^\.(?:text|plt|rodata|eh_frame|rela\..*|dynsym)$/.test(name))
      .map(({ offset, size }) => fc.integer({ min: offset, max: offset + size - 1 })),
  );
  await holds(
    fc.property(corruptionsOf(bytes, positions), async (corrupt) => {
      for (const name of ["switches", "computed_goto", "ends_in_library", "main"])
        expect(["read", "malformed", "unsupported"]).toContain(
          await outcomeOf(async () => planOf(await open(corrupt), name)),
        );
    }),
    500,
  );
});
