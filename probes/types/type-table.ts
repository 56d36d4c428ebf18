import { nearest } from "../../base/suggest.ts";
import type { Architecture } from "../registers.ts";
import { pointingAt, SourceError } from "../source-error.ts";
import { type Declarations, parseDeclarations } from "../syntax/declaration-syntax.ts";
import type { Parameter, TypeName } from "../syntax/type-syntax.ts";
import { type CType, GO_TYPES, INT, type Layout, layOut, STANDARD_TYPES } from "./c-type.ts";
import { runtimeDeclarations } from "./runtime-declarations.ts";

const MAX_DEFINITION_DEPTH = 32;

/**
 * Thrown when a check needs facts that only a node has. The check of a spec then leaves that expression to
 * the node.
 */
export class NeedsNode extends Error {}

export interface KernelTypes {
  /** By a name such as gfp_t or `struct file`. */
  type(name: string): CType | undefined;
  enumerator(name: string): bigint | undefined;
}

/**
 * Where to look up a type's name, and in what order. A user program's `struct request` must never mean the
 * kernel's.
 */
export type TypeSearch = "user" | "user-then-kernel" | "kernel-then-user";

const standardDeclarations: Partial<Record<Architecture, Declarations>> = {};

export class TypeTable {
  readonly arch: Architecture;
  readonly #own: Declarations;
  readonly #kernel: (() => KernelTypes) | undefined;
  readonly #layouts = new Map<string, Layout>();
  #depth = 0;

  /** `kernel` is given only on a node. Without it, a lookup of a kernel type throws `NeedsNode`. */
  constructor(arch: Architecture, declarations: string, kernel?: () => KernelTypes) {
    this.arch = arch;
    this.#kernel = kernel;
    this.#own = pointingAt("declarations", declarations, () => parseDeclarations(declarations));
  }

  /** Most specifiers use only C's own types, so ours are parsed when they are first needed. */
  get #standard(): Declarations {
    return (standardDeclarations[this.arch] ??= parseDeclarations(runtimeDeclarations(this.arch)));
  }

  /** The user's own, then ours. */
  get #declared(): Declarations[] {
    return [this.#own, this.#standard];
  }

  get isOnNode(): boolean {
    return this.#kernel !== undefined;
  }

  get kernel(): KernelTypes {
    if (!this.#kernel) throw new NeedsNode();
    return this.#kernel();
  }

  /** A USDT probe's declared arguments: one list for each provider that it may belong to. */
  probeSignatures(provider: string | undefined, name: string): Parameter[][] {
    return this.#declared.flatMap(({ probes }) =>
      [...(probes.get(name) ?? [])].flatMap(([declarer, parameters]) =>
        !provider || declarer === provider ? [parameters] : [],
      ),
    );
  }

  /**
   * Resolves a type's name. Errors point at `at`, because the name itself may come from another text, such as
   * the declarations.
   */
  resolve({ base, pointers }: Pick<TypeName, "base" | "pointers">, search: TypeSearch, at: number): CType {
    if (pointers > 0)
      return { kind: "pointer", target: () => this.resolve({ base, pointers: pointers - 1 }, search, at) };
    if (typeof base === "object") return base;
    const type =
      STANDARD_TYPES.get(base) ??
      this.#fromDeclarations(this.#own, base, at) ??
      (search === "kernel-then-user" ? this.kernel.type(base) : undefined) ??
      this.#fromDeclarations(this.#standard, base, at) ??
      (search === "user-then-kernel" ? this.kernel.type(base) : undefined) ??
      GO_TYPES.get(base);
    if (type ?? base.startsWith("enum ")) return type ?? INT;
    const names = this.#declared.flatMap(({ structs, typedefs }) => [...structs.keys(), ...typedefs.keys()]);
    const [guess] = nearest(base, [...STANDARD_TYPES.keys(), "int", "long", "char", "unsigned", ...names]);
    throw new SourceError(
      at,
      `unknown type "${base}"; ${guess ? `did you mean "${guess}"? If not, ` : ""}declare it with --declarations`,
    );
  }

  #fromDeclarations({ structs, typedefs }: Declarations, name: string, at: number): CType | undefined {
    const alias = typedefs.get(name);
    if (alias) return this.#within(name, at, () => this.resolve(alias, "user", at));
    const members = structs.get(name);
    if (!members) return undefined;
    const build = (): Layout =>
      layOut(
        members.map(({ name: member, type, length }) => {
          const element = this.resolve(type, "user", at);
          return [member, length === undefined ? element : { kind: "array", element, length }];
        }),
        name.startsWith("union"),
      );
    const layout = (): Layout => {
      const known = this.#layouts.get(name) ?? this.#within(name, at, build);
      if (known.size > 2 ** 31) throw new SourceError(at, `${name} is larger than 2 GiB`);
      this.#layouts.set(name, known);
      return known;
    };
    return { kind: "struct", name, layout };
  }

  #within<Result>(name: string, at: number, work: () => Result): Result {
    try {
      if (++this.#depth > MAX_DEFINITION_DEPTH)
        throw new SourceError(at, `${name} is defined in terms of itself`);
      return work();
    } finally {
      this.#depth--;
    }
  }
}
