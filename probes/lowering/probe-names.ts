// What each name in an expression means at one site of one probe.
import { isDeepStrictEqual } from "node:util";
import { unknownName } from "../../base/suggest.ts";
import { arithmetic, type Code, constant, type Fact, typed } from "../code.ts";
import { C_CONVENTION, type Convention } from "../conventions.ts";
import { MAX_ARGUMENTS, MAX_ENTRY_VALUES } from "../limits.ts";
import { type Architecture, CONVENTIONS, findRegister } from "../registers.ts";
import { SourceError } from "../source-error.ts";
import { isReturn, type Specifier } from "../specifier.ts";
import type { Parameter, TypeName } from "../syntax/type-syntax.ts";
import { type CType, INT, integer, isWordSize, LONG, UNSIGNED, UNSIGNED_LONG } from "../types/c-type.ts";
import { runtimeConstants } from "../types/runtime-declarations.ts";
import { NeedsNode, type TypeSearch, type TypeTable } from "../types/type-table.ts";
import type { Operand } from "../usdt-operands.ts";
import { FunctionArguments, isCountedText } from "./arguments.ts";
import { FunctionValues, type Reading } from "./function-values.ts";
import { type Names, type Referent, toScalar } from "./lower.ts";
import { convert, type Scalar } from "./operators.ts";
import { fieldMeaning, type TracepointField } from "./tracepoint-fields.ts";

/** Facts about a probe that only a node knows. They are missing when a spec is checked anywhere else. */
export interface Site {
  /** The fields of the tracepoint, or of a system call's entry. */
  fields?: TracepointField[];
  /** C's, unless it is given. */
  convention?: Convention;
  usdt?: { provider: string; operands: Operand[] };
}

/** What the lowering of one probe has gathered. */
export interface Gathered {
  saved: Code[] | undefined;
  warnings: Set<string>;
}

// As in bcc, $pid is the thread's and $PID the process's.
const FACTS: Record<string, Fact> = {
  $PID: "pid",
  $tgid: "pid",
  $pid: "tid",
  $tid: "tid",
  $uid: "uid",
  $gid: "gid",
  $cpu: "cpu",
};
const SYSCALL_RESULT: Code = { op: "context", offset: 16, size: 8 };

function typeSearchOf({ point }: Specifier): TypeSearch {
  if (point.kind === "user-function" || point.kind === "usdt") return "user";
  return point.kind === "syscall" || (point.kind === "tracepoint" && point.category === "syscalls")
    ? "user-then-kernel"
    : "kernel-then-user";
}

/** Whether an address was computed from a value that the entry saved, and not read from memory since. */
function isFromEntry(code: Code): boolean {
  if (code.op === "arithmetic") return isFromEntry(code.left) || isFromEntry(code.right);
  return typed(code).op === "saved";
}

export class ProbeNames implements Names {
  readonly #specifier: Specifier;
  readonly #site: Site;
  readonly #types: TypeTable;
  readonly #gathered: Gathered;
  readonly #atReturn: boolean;
  readonly #parameters: Parameter[][];
  readonly #values: FunctionValues;
  /** Set for a probe on a function. */
  readonly #function: FunctionArguments | undefined;

  constructor(
    specifier: Specifier,
    site: Site,
    types: TypeTable,
    gathered: Gathered,
    atReturn = isReturn(specifier.point),
  ) {
    const { point, parameters } = specifier;
    this.#specifier = specifier;
    this.#site = site;
    this.#types = types;
    this.#gathered = gathered;
    this.#atReturn = atReturn;
    const declared =
      point.kind === "usdt" ? types.probeSignatures(site.usdt?.provider ?? point.provider, point.name) : [];
    this.#parameters = [parameters, ...declared];
    this.#values = new FunctionValues(types.arch, site.convention ?? C_CONVENTION);
    this.#function =
      point.kind === "user-function" || point.kind === "kernel-function"
        ? new FunctionArguments({
            values: this.#values,
            parameters,
            atReturn,
            type: (name, at) => this.type(name, at),
            save: (code, at) => this.#save(code, at),
            readable: (name, reading) => this.#readable(name, reading),
          })
        : undefined;
  }

  follow(pointer: Code, at: number): Code {
    return this.#values.isGo && isFromEntry(pointer)
      ? this.#values.afterStackMove(pointer, (code) => this.#save(code, at))
      : pointer;
  }

  type(name: TypeName, at = name.at): CType {
    return this.#types.resolve(name, typeSearchOf(this.#specifier), at);
  }

  name(name: string, at: number): Referent {
    const meaning = this.#parameter(name, at) ?? this.#variable(name, at) ?? this.#numberedArgument(name, at);
    if (meaning) return meaning;
    const value = runtimeConstants().get(name);
    if (value !== undefined) return { type: INT, code: constant(value) };
    const isKernel = typeSearchOf(this.#specifier) !== "user";
    const field =
      isKernel && this.#hasFields ? this.#fields.find((candidate) => candidate.name === name) : undefined;
    if (field) return this.#fieldAtEntry(field, at);
    const enumerator = isKernel && /^_*[A-Z]/.test(name) ? this.#types.kernel.enumerator(name) : undefined;
    if (enumerator !== undefined)
      return { type: BigInt.asIntN(32, enumerator) === enumerator ? INT : LONG, code: constant(enumerator) };
    throw new SourceError(at, unknownName("name", name, this.#knownNames()));
  }

  register(name: string, at: number): Scalar {
    if (this.#hasFields)
      throw new SourceError(
        at,
        "registers are not at hand in tracepoints and system calls; use $arg1 and so on",
      );
    const { arch, isOnNode } = this.#types;
    // Away from a node we cannot know its architecture.
    const candidates = isOnNode ? [arch] : (Object.keys(CONVENTIONS) as Architecture[]);
    const code = candidates.map((candidate) => findRegister(candidate, name)).find(Boolean);
    if (code) return { type: UNSIGNED_LONG, code: this.#afterReturn(name) ?? code };
    const lists = candidates.map(
      (it) =>
        `${CONVENTIONS[it].title} has ${CONVENTIONS[it].registers
          .toSorted()
          .map((known) => `%${known}`)
          .join(" ")}`,
    );
    throw new SourceError(at, `there is no register %${name}; ${lists.join(", and ")}`);
  }

  builtInMember(object: string, member: string, at: number): Referent | undefined {
    if (this.#parameters.flat().some(({ name }) => name === object)) return undefined;
    if (object === "ctx") return this.register(member, at);
    if (object !== "args") return undefined;
    if (!this.#hasFields)
      throw new SourceError(at, "only tracepoints have args; use arg1, arg2 or a signature");
    const field = this.#fields.find(({ name }) => name === member);
    if (!field)
      throw new SourceError(
        at,
        unknownName(
          "field",
          member,
          this.#fields.map(({ name }) => name),
        ),
      );
    return this.#fieldAtEntry(field, at);
  }

  atEntry(at: number, evaluate: (entry: Names) => Scalar): Scalar {
    this.#savedValues("$entry", at);
    const { type, code, length } = evaluate(this.#entry);
    const saved = this.#save(typed(code), at);
    return {
      type,
      code: code.op === "untyped" ? { ...code, value: saved } : saved,
      length: length && ((): Code => this.#save(length(), at)),
    };
  }

  #save(code: Code, at: number): Code {
    const saved = this.#savedValues("$entry", at);
    const known = saved.findIndex((item) => isDeepStrictEqual(item, code));
    const slot = known < 0 ? saved.push(code) - 1 : known;
    if (slot >= MAX_ENTRY_VALUES)
      throw new SourceError(at, `a probe can keep ${MAX_ENTRY_VALUES} values from the entry`);
    return { op: "saved", slot };
  }

  #readable(name: string, reading: Reading): Code {
    if (typeof reading === "object") return reading;
    this.#gathered.warnings.add(`${name} is null: ${reading}`);
    return { op: "unreadable" };
  }

  get #entry(): ProbeNames {
    return new ProbeNames(this.#specifier, this.#site, this.#types, this.#gathered, false);
  }

  get #hasFields(): boolean {
    return this.#specifier.point.kind === "tracepoint" || this.#specifier.point.kind === "syscall";
  }

  get #fields(): TracepointField[] {
    if (!this.#site.fields) throw new NeedsNode();
    return this.#site.fields;
  }

  /**
   * A probe on a return instruction fires before the return has changed the stack pointer and the instruction
   * pointer, so this gives the values that they will have afterwards.
   */
  #afterReturn(name: string): Code | undefined {
    if (!this.#atReturn || this.#specifier.point.kind !== "user-function") return undefined;
    if (/^r?sp$/.test(name)) return { op: "fact", fact: "stackAfterReturn" };
    return /^(?:r?ip|pc)$/.test(name) ? { op: "fact", fact: "returnAddress" } : undefined;
  }

  #knownNames(): string[] {
    const parameters = this.#parameters.flat().flatMap(({ name }) => name ?? []);
    const fields = this.#site.fields?.map(({ name }) => name) ?? [];
    return [
      ...new Set([
        ...parameters,
        ...fields,
        "arg1",
        ...(this.#atReturn ? ["$retval", "$latency"] : []),
        "$PID",
        "$COMM",
        "$uid",
        "$cpu",
      ]),
    ];
  }

  #requireReturn(what: string, at: number): void {
    if (!this.#atReturn)
      throw new SourceError(at, `${what} is known only when a function returns; start the probe with r:`);
  }

  #savedValues(what: string, at: number): Code[] {
    this.#requireReturn(what, at);
    this.#gathered.saved ??= [];
    return this.#gathered.saved;
  }

  #variable(name: string, at: number): Referent | undefined {
    const fact = Object.hasOwn(FACTS, name) ? FACTS[name] : undefined;
    if (fact) return { type: UNSIGNED, code: { op: "fact", fact } };
    if (name === "$COMM" || name === "$comm") return "comm";
    if (name === "$task") {
      const target = (): CType =>
        this.#types.resolve({ base: "struct task_struct", pointers: 0 }, "kernel-then-user", at);
      return { type: { kind: "pointer", target }, code: { op: "fact", fact: "task" } };
    }
    if (name === "$latency") {
      this.#savedValues(name, at);
      return {
        type: UNSIGNED_LONG,
        code: arithmetic({ op: "fact", fact: "nowNs" }, "-", { op: "fact", fact: "entryNs" }),
      };
    }
    if (name !== "$retval" && name !== "retval") return undefined;
    this.#requireReturn(name, at);
    return { type: LONG, ...(this.#function?.result(name, at) ?? { code: SYSCALL_RESULT }) };
  }

  #parameter(name: string, at: number): Referent | undefined {
    for (const parameters of this.#parameters) {
      const index = parameters.findIndex((parameter) => parameter.name === name);
      const declared = parameters[index]?.type;
      if (!declared) continue;
      if (this.#function) return this.#function.named(index, name, at);
      const type = this.type(declared, at);
      if (type.kind === "float")
        throw new SourceError(at, "BPF has no floating point; declare the bits as u32 or u64");
      if (type.kind !== "integer" && type.kind !== "pointer")
        throw new SourceError(at, `${name} is neither an integer nor a pointer`);
      return convert(this.#argument(index, name, at), type);
    }
    return undefined;
  }

  #numberedArgument(name: string, at: number): Scalar | undefined {
    const [, digits] = /^\$?arg(\d+)$/.exec(name) ?? [];
    if (digits === undefined) return undefined;
    if (Number(digits) < 1 || Number(digits) > MAX_ARGUMENTS)
      throw new SourceError(at, `arguments go from arg1 to arg${MAX_ARGUMENTS}`);
    return this.#argument(Number(digits) - 1, name, at);
  }

  #fieldAtEntry(field: TracepointField, at: number): Referent {
    const meaning = fieldMeaning(field, typeSearchOf(this.#specifier) === "user-then-kernel", (name) =>
      this.type(name, at),
    );
    return this.#atReturn ? this.atEntry(at, () => toScalar(meaning, at)) : meaning;
  }

  #argument(index: number, name: string, at: number): Scalar {
    const { point } = this.#specifier;
    if (this.#function) return this.#function.numbered(index, name, at);
    if (this.#atReturn) return this.atEntry(at, () => this.#entry.#argument(index, name, at));
    if (point.kind === "tracepoint")
      throw new SourceError(
        at,
        `a tracepoint has fields, such as args->NAME; \`tplist -v ${point.category}:${point.name}\` lists them`,
      );
    const all = point.kind === "syscall" ? this.#site.fields : this.#site.usdt?.operands;
    if (!all) return { type: UNSIGNED_LONG, code: { op: "unreadable" } };
    const found = all[index];
    if (!found)
      throw new SourceError(
        at,
        `${point.name} has ${all.length} argument${all.length === 1 ? "" : "s"}, so there is no ${name}`,
      );
    if ("offset" in found) return toScalar(this.#fieldAtEntry(found, at), at);
    const type = isWordSize(found.size) ? integer(found.size, found.signed) : UNSIGNED_LONG;
    const isCounted = all[index + 1] && this.#parameters.some((declared) => isCountedText(declared, index));
    return {
      type,
      code: this.#readable(`${name} (${found.text})`, found.code),
      length: isCounted ? () => this.#argument(index + 1, `the length of ${name}`, at).code : undefined,
    };
  }
}
