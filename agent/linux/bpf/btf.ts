// Reads BTF, the type information of BPF objects and of the kernel: https://docs.kernel.org/bpf/btf.html
import { TraceError } from "../../../base/error.ts";

export interface Member {
  name: string;
  type: number;
  bitOffset: number;
  /** Zero unless the member is a bit field. */
  bitSize: number;
}

export type BtfType = { name: string } & (
  | { kind: "int"; size: number; signed: boolean; boolean: boolean }
  | { kind: "enum"; size: number; signed: boolean; values: Map<string, number> }
  | { kind: "struct" | "union"; size: number; members: Member[] }
  | { kind: "array"; type: number; length: number }
  | { kind: "pointer" | "alias" | "variable" | "tag"; type: number }
  | { kind: "section"; variables: { type: number; offset: number; size: number }[] }
  | { kind: "other" }
);

export const MAGIC = 0xeb9f;
const MAX_ALIAS_DEPTH = 32;
export const KIND = {
  int: 1,
  pointer: 2,
  array: 3,
  struct: 4,
  union: 5,
  enum: 6,
  typedef: 8,
  function: 12,
  prototype: 13,
  variable: 14,
  section: 15,
  declarationTag: 17,
  enum64: 19,
} as const;
/** The kinds that only wrap another type: typedef, volatile, const, restrict and type tags. */
export const ALIAS_KINDS = [8, 9, 10, 11, 18];

class TypeReader {
  // These are V8's own types, whose methods are quick even before the code is optimised. Buffer's are not.
  readonly #bytes: DataView;
  readonly #strings: string;
  #at = 0;

  constructor(bytes: Buffer, strings: Buffer) {
    this.#bytes = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#strings = strings.toString("latin1");
  }

  get done(): boolean {
    return this.#at >= this.#bytes.byteLength;
  }

  next(): BtfType {
    const name = this.#name();
    const info = this.#word();
    const sizeOrType = this.#word();
    const kind = (info >>> 24) & 0x1f;
    const flag = info >>> 31 === 1;
    const each = <Item>(read: () => Item): Item[] => Array.from({ length: info & 0xffff }, read);
    switch (kind) {
      case KIND.int: {
        const encoding = this.#word() >>> 24;
        return {
          name,
          kind: "int",
          size: sizeOrType,
          signed: (encoding & 1) > 0,
          boolean: (encoding & 4) > 0,
        };
      }
      case KIND.pointer:
        return { name, kind: "pointer", type: sizeOrType };
      case KIND.array: {
        const [type, , length] = [this.#word(), this.#word(), this.#word()];
        return { name, kind: "array", type, length };
      }
      case KIND.struct:
      case KIND.union: {
        const members = each(() => this.#member(flag));
        return { name, kind: kind === KIND.struct ? "struct" : "union", size: sizeOrType, members };
      }
      case KIND.enum:
      case KIND.enum64: {
        const values = new Map(each(() => this.#enumerator(kind === KIND.enum64, flag)));
        return { name, kind: "enum", size: sizeOrType, signed: flag, values };
      }
      case KIND.variable:
      case KIND.declarationTag:
        this.#word();
        return { name, kind: kind === KIND.variable ? "variable" : "tag", type: sizeOrType };
      case KIND.section:
        return {
          name,
          kind: "section",
          variables: each(() => ({ type: this.#word(), offset: this.#word(), size: this.#word() })),
        };
      default:
        if (kind > KIND.enum64) throw new Error(`kind ${kind} is unknown`);
        if (kind === KIND.prototype) this.#at += 8 * (info & 0xffff);
        return ALIAS_KINDS.includes(kind)
          ? { name, kind: "alias", type: sizeOrType }
          : { name, kind: "other" };
    }
  }

  #word(): number {
    this.#at += 4;
    return this.#bytes.getUint32(this.#at - 4, true);
  }

  #name(): string {
    const start = this.#word();
    const end = this.#strings.indexOf("\0", start);
    if (end < 0) throw new Error("a name lies outside the string table");
    return this.#strings.slice(start, end);
  }

  #member(hasBitFields: boolean): Member {
    const [name, type, offset] = [this.#name(), this.#word(), this.#word()];
    return {
      name,
      type,
      bitOffset: hasBitFields ? offset & 0xffffff : offset,
      bitSize: hasBitFields ? offset >>> 24 : 0,
    };
  }

  #enumerator(wide: boolean, signed: boolean): [string, number] {
    const name = this.#name();
    const low = wide ? this.#word() : 0;
    const top = signed ? this.#word() | 0 : this.#word();
    return [name, wide ? top * 2 ** 32 + low : top];
  }
}

/** The parsed types of one BPF object, or of the kernel. */
export class Btf {
  /** Every type, indexed by its BTF id. Id 0 is void. */
  readonly types: BtfType[] = [{ name: "void", kind: "other" }];

  constructor(bytes: Buffer) {
    try {
      if (bytes.readUInt16LE(0) !== MAGIC) throw new Error("it is not little-endian BTF");
      const part = (headerOffset: number): Buffer => {
        const start = bytes.readUInt32LE(4) + bytes.readUInt32LE(headerOffset);
        return bytes.subarray(start, start + bytes.readUInt32LE(headerOffset + 4));
      };
      const reader = new TypeReader(part(8), part(16));
      while (!reader.done) this.types.push(reader.next());
    } catch (error) {
      const explanation = error instanceof RangeError ? "it is cut short" : (error as Error).message;
      throw new TraceError("malformed", `the type information (BTF) is malformed: ${explanation}`);
    }
  }

  /** The type behind any typedefs and qualifiers. */
  resolve(id: number): BtfType {
    let type = this.types[id];
    for (let depth = 0; type?.kind === "alias" && depth < MAX_ALIAS_DEPTH; depth++)
      type = this.types[type.type];
    if (!type || type.kind === "alias") throw new TraceError("malformed", `BTF type ${id} leads nowhere`);
    return type;
  }

  /** The texts of the `btf_decl_tag` attributes on the declaration of this name. */
  tagsOf(declared: string): string[] {
    return this.types.flatMap((it) =>
      it.kind === "tag" && this.types[it.type]?.name === declared ? [it.name] : [],
    );
  }

  variable(name: string): { section: string; offset: number; size: number; type: BtfType } | undefined {
    for (const section of this.types) {
      if (section.kind !== "section") continue;
      for (const { type, offset, size } of section.variables) {
        const variable = this.types[type];
        if (variable?.kind !== "variable" || variable.name !== name) continue;
        return { section: section.name, offset, size, type: this.resolve(variable.type) };
      }
    }
    return undefined;
  }
}
