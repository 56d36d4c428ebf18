// Reads a function's arguments at its entry, and its result at its return, by the function's convention.
import { arithmetic, type Code, compare, constant, narrow, offsetBy, type Size } from "../code.ts";
import { type Convention, GO_REGISTERS, goroutineStack } from "../conventions.ts";
import { type Architecture, CONVENTIONS, register } from "../registers.ts";
import { type CType, UNSIGNED_LONG } from "../types/c-type.ts";
import { ArgumentPlacer, type Place } from "./argument-places.ts";

/** The code that reads a value, or a message that says why it cannot be read. */
export type Reading = Code | string;

const FLOAT_REGISTER = "BPF cannot read floating-point registers";

export class FunctionValues {
  readonly #arch: Architecture;
  readonly #convention: Convention;

  constructor(arch: Architecture, convention: Convention) {
    this.#arch = arch;
    this.#convention = convention;
  }

  get isGo(): boolean {
    return this.#convention.kind !== "c";
  }

  /** Reads part of the last of these parameters. A register's bytes above the part are left as they are. */
  argument(parameters: CType[], offset: number, size: Size): Reading {
    const place = this.#place(parameters).places.at(-1);
    return this.#convention.unknownArguments ?? (place ? this.#read(place, offset, size) : "it has no place");
  }

  /** The address of the last of these parameters, if that lies in memory. */
  addressOf(parameters: CType[]): Code | undefined {
    const place = this.#place(parameters).places.at(-1);
    return place && !this.#convention.unknownArguments ? this.#addressOf(place) : undefined;
  }

  /** Reads one word of the results. `signature` is needed only where they follow the arguments on the stack. */
  result(word: 0 | 1, signature: () => CType[]): Reading {
    const { kind, unknownResult, returnsInt } = this.#convention;
    if (unknownResult) return unknownResult;
    if (kind === "go-registers") return register(this.#arch, GO_REGISTERS[this.#arch][word] ?? "");
    const inRegister = register(this.#arch, CONVENTIONS[this.#arch].result);
    if (kind === "c") return returnsInt ? narrow(inRegister, 4, true) : inRegister;
    const parameters = signature();
    if (parameters.length === 0)
      return "this Go function puts its result after its arguments on the stack, so give its whole signature";
    const start = this.#stackStart - CONVENTIONS[this.#arch].returnAddressBytes;
    const offset = start + 8 * (Math.ceil(this.#place(parameters).stackBytes / 8) + word);
    return { op: "load", address: offsetBy({ op: "fact", fact: "stackAfterReturn" }, offset), size: 8 };
  }

  /**
   * Go may move a stack during a call, so an address that was saved at the entry must move with it. `saved` has a
   * value evaluated at the entry.
   */
  afterStackMove(address: Code, saved: (code: Code) => Code): Code {
    const { low, high } = goroutineStack(this.#arch, this.#convention);
    const [oldLow, oldHigh] = [saved(low), saved(high)];
    const wasOnStack = compare(arithmetic(address, "-", oldLow), "<", arithmetic(oldHigh, "-", oldLow));
    const moved = arithmetic(address, "+", arithmetic(high, "-", oldHigh));
    return { op: "choose", condition: wasOnStack, whenTrue: moved, whenFalse: address };
  }

  /** On arm64, Go keeps the word at the stack pointer for the return address. */
  get #stackStart(): number {
    return this.isGo ? 8 : CONVENTIONS[this.#arch].returnAddressBytes;
  }

  #place(parameters: CType[]): { places: Place[]; stackBytes: number } {
    const placer = new ArgumentPlacer(this.#arch, this.#convention);
    const places = parameters.map((type, index) => {
      if (index === this.#convention.dictionaryAt) placer.place(UNSIGNED_LONG);
      return placer.place(type);
    });
    return { places, stackBytes: placer.stackBytes };
  }

  #addressOf(place: Place): Code | undefined {
    if (place.kind === "stack") return offsetBy(register(this.#arch, "sp"), this.#stackStart + place.offset);
    const pointer = place.kind === "reference" ? this.#read(place.pointer, 0, 8) : undefined;
    return typeof pointer === "object" ? pointer : undefined;
  }

  #read(place: Place, offset: number, size: Size): Reading {
    const address = this.#addressOf(place);
    if (address) return { op: "load", address: offsetBy(address, offset), size };
    const piece = place.kind === "registers" ? place.pieces.findLast((it) => it.offset <= offset) : undefined;
    if (!piece?.register) return FLOAT_REGISTER;
    const whole = register(this.#arch, piece.register);
    return offset === piece.offset ? whole : arithmetic(whole, ">>", constant(8 * (offset - piece.offset)));
  }
}
