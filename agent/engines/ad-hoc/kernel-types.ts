// Converts the running kernel's BTF into the C types that specifiers use.
import { readFileSync } from "node:fs";
import {
  type CType,
  integer,
  isWordSize,
  type Layout,
  type Member,
  VOID,
} from "../../../probes/types/c-type.ts";
import type { KernelTypes } from "../../../probes/types/type-table.ts";
import { Btf, type BtfType } from "../../linux/bpf/btf.ts";
import { KERNEL_BTF_PATH } from "../../linux/bpf/load-error.ts";

type Composite = Extract<BtfType, { members: unknown }>;

function layoutOf(btf: Btf, { size, members: own }: Composite): Layout {
  const members = new Map<string, Member>();
  for (const { name, type: id, bitOffset, bitSize } of own) {
    const type = toCType(btf, id);
    if (name) members.set(name, { type, bitOffset, bitSize });
    else if (type.kind === "struct") {
      // The members of an unnamed struct or union belong to its parent.
      for (const [inner, member] of type.layout().members)
        members.set(inner, { ...member, bitOffset: bitOffset + member.bitOffset });
    }
  }
  return { size, alignment: 8, members };
}

function toCType(btf: Btf, id: number): CType {
  const type = btf.resolve(id);
  switch (type.kind) {
    case "int":
    case "enum":
      if (!isWordSize(type.size)) return { kind: "array", element: integer(8, false), length: type.size / 8 };
      return { ...integer(type.size, type.signed), boolean: type.kind === "int" && type.boolean };
    case "pointer":
      return { kind: "pointer", target: () => toCType(btf, type.type) };
    case "array":
      return { kind: "array", element: toCType(btf, type.type), length: type.length };
    case "struct":
    case "union":
      return { kind: "struct", name: `${type.kind} ${type.name}`.trim(), layout: () => layoutOf(btf, type) };
    default:
      return VOID;
  }
}

/**
 * Parsing the kernel's BTF takes a few hundred milliseconds and tens of megabytes, so call this only for a
 * probe that needs it.
 */
export function readKernelTypes(): KernelTypes {
  const btf = new Btf(readFileSync(KERNEL_BTF_PATH));
  return {
    type(written) {
      const [kind, name] = written.includes(" ") ? written.split(" ") : ["alias", written];
      const id = btf.types.findIndex((type) => type.name === name && type.kind === kind);
      return id < 0 ? undefined : toCType(btf, id);
    },
    enumerator(name) {
      for (const type of btf.types) {
        const value = type.kind === "enum" ? type.values.get(name) : undefined;
        if (value !== undefined) return BigInt(value);
      }
      return undefined;
    },
  };
}
