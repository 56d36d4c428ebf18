// C's types, as on 64-bit Linux.

export interface IntegerType {
  kind: "integer";
  bytes: 1 | 2 | 4 | 8;
  signed: boolean;
  boolean?: boolean;
}

export interface Member {
  type: CType;
  bitOffset: number;
  /** Zero unless it is a bit field. */
  bitSize: number;
}

export interface Layout {
  size: number;
  alignment: number;
  members: ReadonlyMap<string, Member>;
}

export type CType =
  | IntegerType
  | { kind: "void" }
  /** No expression can read one, but it takes room among parameters and members. */
  | { kind: "float"; bytes: 4 | 8 | 16 }
  /** Looked up late, as a pointer to an unknown type is fine until it is followed. */
  | { kind: "pointer"; target(): CType }
  | { kind: "array"; element: CType; length: number }
  | { kind: "struct"; name: string; layout(): Layout };

export function integer(bytes: IntegerType["bytes"], signed: boolean): IntegerType {
  return { kind: "integer", bytes, signed };
}

export const INT = integer(4, true);
export const UNSIGNED = integer(4, false);
export const LONG = integer(8, true);
export const UNSIGNED_LONG = integer(8, false);
export const BOOL: IntegerType = { ...integer(1, false), boolean: true };
export const VOID: CType = { kind: "void" };

export function pointerTo(target: CType): CType {
  return { kind: "pointer", target: () => target };
}

export function isWordSize(size: number): size is IntegerType["bytes"] {
  return [1, 2, 4, 8].includes(size);
}

export function sizeOf(type: CType): number {
  switch (type.kind) {
    case "integer":
    case "float":
      return type.bytes;
    // As in GNU C, so that arithmetic on void pointers counts bytes.
    case "void":
      return 1;
    case "pointer":
      return 8;
    case "array":
      return type.length * sizeOf(type.element);
    case "struct":
      return type.layout().size;
  }
}

export function alignmentOf(type: CType): number {
  if (type.kind === "array") return alignmentOf(type.element);
  return type.kind === "struct" ? type.layout().alignment : sizeOf(type);
}

export function layOut(members: readonly (readonly [string, CType])[], isUnion: boolean): Layout {
  const placed = new Map<string, Member>();
  let [size, alignment] = [0, 1];
  for (const [name, type] of members) {
    const own = alignmentOf(type);
    const offset = isUnion ? 0 : Math.ceil(size / own) * own;
    placed.set(name, { type, bitOffset: 8 * offset, bitSize: 0 });
    size = Math.max(size, offset + sizeOf(type));
    alignment = Math.max(alignment, own);
  }
  return { size: Math.ceil(size / alignment) * alignment, alignment, members: placed };
}

const SIZED = ([1, 2, 4, 8] as const).flatMap((bytes) => {
  const bits = 8 * bytes;
  const named = (signed: boolean, ...names: string[]) =>
    names.map((name) => [name, integer(bytes, signed)] as const);
  return [
    ...named(false, `u${bits}`, `__u${bits}`, `uint${bits}_t`, `__be${bits}`, `__le${bits}`),
    ...named(true, `s${bits}`, `__s${bits}`, `int${bits}_t`),
  ];
});

function aliases(type: CType, names: string): (readonly [string, CType])[] {
  return names.split(" ").map((name) => [name, type]);
}

function structOf(name: string, members: Record<string, CType>, alignment = 8): CType {
  const layout = { ...layOut(Object.entries(members), false), alignment };
  return { kind: "struct", name, layout: () => layout };
}

const BYTES = pointerTo(integer(1, true));
const GO_STRING = structOf("string", { ptr: BYTES, len: LONG });
const GO_SLICE = structOf("slice", { ptr: BYTES, len: LONG, cap: LONG });

/** Whether a value is a pointer to text and then its length. */
export function isGoText(type: CType): boolean {
  return type === GO_STRING || type === GO_SLICE;
}

/** Go's names for its types. A declaration may give any of these names another meaning. */
export const GO_TYPES: ReadonlyMap<string, CType> = new Map([
  ...([1, 2, 4, 8] as const).flatMap((bytes) => [
    ...aliases(integer(bytes, true), `int${8 * bytes}`),
    ...aliases(integer(bytes, false), `uint${8 * bytes}`),
  ]),
  ["byte", integer(1, false)],
  ["rune", INT],
  ["uintptr", UNSIGNED_LONG],
  ["float32", { kind: "float", bytes: 4 }],
  ["float64", { kind: "float", bytes: 8 }],
  ["string", GO_STRING],
  ["slice", GO_SLICE],
  ...aliases(structOf("interface", { type: pointerTo(VOID), data: pointerTo(VOID) }), "interface any error"),
]);

/** The type names that need no declaration. */
export const STANDARD_TYPES: ReadonlyMap<string, CType> = new Map([
  ...SIZED,
  ...aliases(VOID, "void"),
  ...aliases({ kind: "float", bytes: 4 }, "float"),
  ...aliases({ kind: "float", bytes: 8 }, "double"),
  ["long double", { kind: "float", bytes: 16 }],
  ...aliases(structOf("__int128", { low: UNSIGNED_LONG, high: LONG }, 16), "__int128 __int128_t __uint128_t"),
  ...aliases(BOOL, "bool _Bool"),
  ...aliases(UNSIGNED_LONG, "size_t uintptr_t ulong pthread_t ino_t nfds_t"),
  ...aliases(LONG, "ssize_t intptr_t ptrdiff_t off_t off64_t loff_t time_t suseconds_t"),
  ...aliases(INT, "pid_t clockid_t"),
  ...aliases(UNSIGNED, "uint uid_t gid_t mode_t socklen_t useconds_t in_addr_t"),
  ...aliases(integer(2, false), "umode_t sa_family_t in_port_t"),
]);
