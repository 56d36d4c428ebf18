// Fills the table from which libbpf's usdt.bpf.h reads a probe's arguments. A uprobe's cookie is its index there.
// libbpf could fill it too, but only by reading the container's file itself, and afresh for every process.
import { TraceError } from "../../base/error.ts";
import type { Architecture } from "../../probes/registers.ts";
import type { Btf, Member } from "../linux/bpf/btf.ts";
import type { BpfObject } from "../linux/bpf/object.ts";
import type { UsdtSite } from "../linux/elf/usdt-notes.ts";
import { mapWord, native } from "../linux/native/native.ts";

const MAP = "__bpf_usdt_specs";
const MAX_ARGUMENTS = 12;
const MAX_OPERAND_LENGTH = 80;
/** In the order of `enum __bpf_usdt_arg_type`. Older gadgets lack the last. */
const KINDS = ["constant", "register", "memory", "indexed"] as const;
/** In the order of `struct pt_regs`, without the letters that give a register's size. */
const X64_REGISTERS = "15 14 13 12 bp b 11 10 9 8 a c d si di - ip - - sp".split(" ");
const INTEGER = String.raw`[+-]?(?:0x[\da-fA-F]+|\d+)`;

/** The operands that the header can read. It computes `value + base + index * scale`. */
const FORMS: Record<Architecture, [(typeof KINDS)[number], RegExp][]> = {
  x64: [
    ["constant", new RegExp(String.raw`^\$(?<value>${INTEGER})$`)],
    ["register", /^%(?<base>\w+)$/],
    ["memory", new RegExp(String.raw`^(?<value>${INTEGER})?\(%(?<base>\w+)\)$`)],
    [
      "indexed",
      new RegExp(String.raw`^(?<value>${INTEGER})?\(%(?<base>\w+),%(?<index>\w+)(?:,(?<scale>[1248]))?\)$`),
    ],
  ],
  arm64: [
    ["constant", new RegExp(`^#?(?<value>${INTEGER})$`)],
    ["register", /^(?<base>\w+)$/],
    ["memory", new RegExp(String.raw`^\[(?<base>\w+)(?:,#?(?<value>${INTEGER}))?\]$`)],
  ],
};

/** Gives a register's offset in the probe's context, or a negative number if it is not there. */
function offsetOf(register: string, arch: Architecture): number {
  if (arch === "arm64")
    return 8 * (register === "sp" ? 31 : Number(/^[xw]([12]?\d|30)$/.exec(register)?.[1] ?? -1));
  const [, numbered, letter, named] =
    /^(?:r(\d+)[dwb]?|[re]?([abcd])[xl]|[re]?(si|di|bp|sp|ip)l?)$/.exec(register) ?? [];
  return 8 * X64_REGISTERS.indexOf(numbered ?? letter ?? named ?? "");
}

/** The members of `struct __bpf_usdt_arg_spec`. */
type Argument = Record<
  "val_off" | "arg_type" | "idx_reg_off" | "scale_bitshift" | "reg_off" | "arg_signed" | "arg_bitshift",
  number | bigint
>;

/** Gives undefined for an argument that the header cannot read. */
function parseArgument(text: string, arch: Architecture): Argument | undefined {
  const [, sign, size, operand = ""] = /^(-?)([1248])@(.*)$/.exec(text.replace(/\s/g, "")) ?? [];
  const [kind, form] = FORMS[arch].find(([, pattern]) => pattern.test(operand)) ?? [];
  const { value = "0", base, index, scale = "1" } = form?.exec(operand)?.groups ?? {};
  const [baseOffset = 0, indexOffset = 0] = [base, index].map((name) => (name ? offsetOf(name, arch) : 0));
  if (!kind || baseOffset < 0 || indexOffset < 0) return undefined;
  return {
    val_off: BigInt(value.replace(/^[+-]/, "")) * (value.startsWith("-") ? -1n : 1n),
    arg_type: KINDS.indexOf(kind),
    idx_reg_off: indexOffset,
    scale_bitshift: Math.log2(Number(scale)),
    reg_off: baseOffset,
    arg_signed: Number(sign === "-"),
    arg_bitshift: 64 - 8 * Number(size),
  };
}

/** `kinds` is the number of kinds of operand that the gadget's copy of the header knows. */
export function parseArguments(
  operands: string,
  arch: Architecture,
  kinds: number = KINDS.length,
): Argument[] {
  const texts = operands.split(/ (?=-?\d{1,3}f?@)/, MAX_ARGUMENTS + 1).filter((text) => text.trim());
  if (texts.length > MAX_ARGUMENTS)
    throw new TraceError("unsupported", `the probe has more than ${MAX_ARGUMENTS} arguments`);
  return texts.map((text) => {
    const argument = text.length <= MAX_OPERAND_LENGTH ? parseArgument(text, arch) : undefined;
    if (argument && argument.arg_type < kinds) return argument;
    throw new TraceError(
      "unsupported",
      `a gadget cannot read the probe's argument ${text.slice(0, MAX_OPERAND_LENGTH)}`,
    );
  });
}

/** Packs values into the bits of a struct, with the first byte lowest. */
function pack(btf: Btf, members: Member[], values: Partial<Record<string, number | bigint>>): bigint {
  return members.reduce((bits, { name, type, bitOffset, bitSize }) => {
    const resolved = btf.resolve(type);
    const width = bitSize || 8 * ("size" in resolved ? resolved.size : 0);
    return bits | (BigInt.asUintN(width, BigInt(values[name] ?? 0)) << BigInt(bitOffset));
  }, 0n);
}

/** The layout has changed between releases of libbpf, so it is taken from the gadget's own types. */
function encodeSpec({ btf, name }: BpfObject, operands: string, cookie: number): Buffer {
  const [kinds, argument, spec] = ["arg_type", "arg_spec", "spec"].map((it) =>
    btf.types.find((type) => type.name === `__bpf_usdt_${it}`),
  );
  if (kinds?.kind !== "enum" || argument?.kind !== "struct" || spec?.kind !== "struct")
    throw new TraceError("malformed", `${name} has a USDT program, and so must include bpf/usdt.bpf.h`);
  const parsed = parseArguments(operands, process.arch as Architecture, kinds.values.size);
  // The array of arguments is the first member.
  const bits = parsed.reduce(
    (sum, values, position) =>
      sum | (pack(btf, argument.members, values) << BigInt(8 * position * argument.size)),
    pack(btf, spec.members, { usdt_cookie: cookie, arg_cnt: parsed.length }),
  );
  return Buffer.from(bits.toString(16).padStart(2 * spec.size, "0"), "hex").reverse();
}

/** A gadget chooses the table's size. A map's definition gives that as the length of an array behind a pointer. */
function capacityOf(btf: Btf): number {
  const definition = btf.variable(MAP)?.type;
  const member =
    definition?.kind === "struct" && definition.members.find(({ name }) => name === "max_entries");
  const pointer = member ? btf.resolve(member.type) : undefined;
  const array = pointer?.kind === "pointer" ? btf.resolve(pointer.type) : undefined;
  return array?.kind === "array" ? array.length : 0;
}

export class UsdtSpecs {
  readonly #object: BpfObject;
  readonly #capacity: number;
  /** These are taken from the end, because libbpf counts up from zero for a program whose section names its file. */
  readonly #free: number[];

  constructor(object: BpfObject) {
    this.#object = object;
    this.#capacity = capacityOf(object.btf);
    this.#free = Array.from({ length: this.#capacity }, (_, index) => index);
  }

  /**
   * Gives a function that returns the uprobe's cookie for each site of one probe. The program gets `cookie` from
   * `bpf_usdt_cookie`. The entries last as long as `resources`.
   */
  forProbe(cookie: number, resources: AsyncDisposableStack): (site: UsdtSite) => number {
    const indexes = new Map<string, number>();
    return ({ operands }) => {
      const index = indexes.get(operands) ?? this.#add(operands, cookie, resources);
      indexes.set(operands, index);
      return index;
    };
  }

  #add(operands: string, cookie: number, resources: AsyncDisposableStack): number {
    const spec = encodeSpec(this.#object, operands, cookie);
    const index = this.#free.pop();
    if (index === undefined)
      throw new Error(`the trace already has ${this.#capacity} forms of USDT site on this node`);
    resources.defer(() => void this.#free.push(index));
    native.mapUpdate(this.#object.mapFd(MAP), mapWord(index), spec);
    return index;
  }
}
