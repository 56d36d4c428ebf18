// What the arguments of a function or a USDT probe mean, by their names or their numbers.
import type { Code, Size } from "../code.ts";
import { SourceError } from "../source-error.ts";
import type { Parameter, TypeName } from "../syntax/type-syntax.ts";
import { type CType, integer, UNSIGNED_LONG } from "../types/c-type.ts";
import { NeedsNode } from "../types/type-table.ts";
import type { FunctionValues, Reading } from "./function-values.ts";
import type { Referent } from "./lower.ts";
import { convert, type Scalar } from "./operators.ts";

export interface ArgumentContext {
  values: FunctionValues;
  parameters: Parameter[];
  atReturn: boolean;
  type(name: TypeName, at: number): CType;
  /** Has the function's entry evaluate something for its return. */
  save(code: Code, at: number): Code;
  /** Gives the code, or else warns that the named value is unreadable. */
  readable: (name: string, reading: Reading) => Code;
}

/** Whether the declaration has a string at this index whose length is the next argument. */
export function isCountedText(declared: Parameter[], index: number): boolean {
  const [text, next] = [declared[index], declared[index + 1]];
  return text?.type.pointers === 1 && ["_length", "_len"].some((end) => next?.name === `${text.name}${end}`);
}

export class FunctionArguments {
  readonly #context: ArgumentContext;

  constructor(context: ArgumentContext) {
    this.#context = context;
  }

  named(index: number, name: string, at: number): Referent {
    const { values, parameters, atReturn } = this.#context;
    const declared = parameters[index]?.type;
    const type = declared ? this.#context.type(declared, at) : UNSIGNED_LONG;
    const types = [...this.#typesOf(index, at), type];
    if (type.kind === "float")
      throw new SourceError(at, `${name} is a floating-point argument, whose register BPF cannot read`);
    if (type.kind === "struct") {
      const address = atReturn ? undefined : values.addressOf(types);
      if (address) return { type, address };
      return { type, read: (offset, size) => this.#read(types, name, at, offset, size) };
    }
    if (type.kind !== "integer" && type.kind !== "pointer")
      throw new SourceError(at, `${name} is neither an integer nor a pointer`);
    const size = type.kind === "integer" ? type.bytes : 8;
    const word = this.#word(types, name, at, size);
    // The register's other bytes are undefined, and must not make a bool true.
    return type.kind === "integer" && type.boolean
      ? convert(convert(word, integer(size, false)), type)
      : convert(word, type);
  }

  /** In Go, where one argument may fill several registers, the number counts words. */
  numbered(index: number, name: string, at: number): Scalar {
    const types = this.#context.values.isGo
      ? Array.from({ length: index + 1 }, () => UNSIGNED_LONG)
      : this.#typesOf(index + 1, at);
    const word = this.#word(types, name, at, 8);
    return { ...word, code: { op: "untyped", value: word.code } };
  }

  result(name: string, at: number): Pick<Scalar, "code" | "length"> {
    const { values, parameters, readable } = this.#context;
    const word = (number: 0 | 1): Code =>
      readable(
        name,
        values.result(number, () => this.#typesOf(parameters.length, at)),
      );
    return { code: { op: "untyped", value: word(0) }, length: values.isGo ? () => word(1) : undefined };
  }

  /** A Go string is a pointer and then a length, and no zero byte ends it. */
  #word(types: CType[], name: string, at: number, size: Size): Scalar {
    const length = (): Code => this.#read([...types, UNSIGNED_LONG], name, at, 0, 8);
    return {
      type: UNSIGNED_LONG,
      code: this.#read(types, name, at, 0, size),
      length: this.#context.values.isGo ? length : undefined,
    };
  }

  #read(types: CType[], name: string, at: number, offset: number, size: Size): Code {
    const { values, atReturn } = this.#context;
    const code = this.#context.readable(name, values.argument(types, offset, size));
    return atReturn ? this.#context.save(code, at) : code;
  }

  /** The types of the first parameters. One that is not declared, or whose typedef is unknown, counts as a word. */
  #typesOf(count: number, at: number): CType[] {
    return Array.from({ length: count }, (_, index) => {
      const declared = this.#context.parameters[index]?.type;
      try {
        return declared ? this.#context.type(declared, at) : UNSIGNED_LONG;
      } catch (error) {
        const isStruct = typeof declared?.base === "string" && /^(?:struct|union) /.test(declared.base);
        if (!isStruct && (error instanceof SourceError || error instanceof NeedsNode)) return UNSIGNED_LONG;
        throw error;
      }
    });
  }
}
