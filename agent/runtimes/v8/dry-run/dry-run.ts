// Follows a function's instructions without running them, to learn which members of its arguments it reads and
// writes. Each instruction is visited once, with the registers of the first path that reaches it. The widths of
// registers and the stack's contents are not followed, so callers check that what they find is plausible.
import { COMPARED, type Condition, type Expression, type Machine, type Step } from "./step.ts";
import { argument, bounded, calculate, constant, loaded, numberIn, resultOf, type Value } from "./value.ts";

type Registers = Map<string, Value | undefined>;

/** Gives the number to assume for a read of memory, or undefined to leave it open. */
export type Assumption = (address: Value, bytes: number) => number | undefined;

export interface Observations {
  stores: { address: Value; bytes: number; value: Value | undefined }[];
  /** What the function returns, if it has only one path. */
  result: Value | undefined;
}

let arm64: Promise<Machine> | undefined;

/** Each decoder is megabytes of WebAssembly, so it is loaded only when it is first needed. */
export async function machineFor(arch: string): Promise<Machine> {
  if (arch === "x64") return (await import("./x86.ts")).x86;
  return (arm64 ??= import("./arm64.ts").then(({ loadArm64 }) => loadArm64()));
}

function holds(condition: Condition | undefined, registers: Registers): boolean | undefined {
  const [left = -1, right = -1] = COMPARED.map(({ name }) => numberIn(registers.get(name)));
  if (!condition || left < 0 || right < 0) return undefined;
  const outcomes = { equal: left === right, unequal: left !== right, below: left < right };
  return condition === "not-below" ? !outcomes.below : outcomes[condition];
}

class DryRun {
  readonly seen: Observations = { stores: [], result: undefined };
  readonly #machine: Machine;
  readonly #assume: Assumption;
  readonly #unvisited: Map<number, Step>;
  readonly #paths: { address: number; registers: Registers }[] = [];

  constructor(machine: Machine, steps: Step[], assume: Assumption) {
    this.#machine = machine;
    this.#assume = assume;
    this.#unvisited = new Map(steps.map((step) => [step.address, step]));
    const registers = new Map(machine.argumentRegisters.map((name, index) => [name, argument(index)]));
    this.#paths.push({ address: steps[0]?.address ?? 0, registers });
    // The list grows as it is walked, by at most one path for each instruction.
    for (const path of this.#paths) this.#follow(path.address, path.registers);
    if (this.#paths.length > 1) this.seen.result = undefined;
  }

  #follow(start: number, registers: Registers): void {
    for (let next: number | undefined = start; next !== undefined; ) {
      const step = this.#unvisited.get(next);
      if (!step) return;
      this.#unvisited.delete(next);
      next = this.#take(step, registers);
    }
  }

  /** Gives the address at which this path goes on. */
  #take(step: Step, registers: Registers): number | undefined {
    const { resultRegister, preserved } = this.#machine;
    if (step.flow === "return") this.seen.result = registers.get(resultRegister);
    if (step.flow === "return" || step.flow === "stop") return undefined;
    if (step.flow === "next") {
      this.#write(step.writes, registers);
      return step.end;
    }
    const target = this.#evaluate(step.target, registers);
    if (step.flow === "call") {
      for (const name of registers.keys()) if (!preserved.test(name)) registers.delete(name);
      registers.set(resultRegister, bounded(target && resultOf(target)));
      return step.end;
    }
    const address = numberIn(target);
    const isTaken = numberIn(this.#evaluate(step.isTaken, registers));
    if (isTaken === undefined) this.#paths.push({ address: address ?? -1, registers: new Map(registers) });
    return isTaken ? address : step.end;
  }

  #write(writes: Step["writes"], registers: Registers): void {
    const changes: [string, Value | undefined][] = [];
    for (const [place, expression] of writes) {
      if (typeof place !== "object") continue;
      const value = this.#evaluate(expression, registers);
      if (place.kind === "register") changes.push([place.name, value]);
      if (place.kind !== "memory") continue;
      const address = this.#evaluate(place.address, registers);
      if (address) this.seen.stores.push({ address, bytes: place.bytes, value });
    }
    for (const [name, value] of changes) registers.set(name, value);
  }

  #evaluate(expression: Expression, registers: Registers): Value | undefined {
    if (typeof expression !== "object")
      return expression === undefined ? undefined : bounded(constant(expression));
    const evaluate = (part: Expression): Value | undefined => this.#evaluate(part, registers);
    switch (expression.kind) {
      case "register":
        return registers.get(expression.name);
      case "operation":
        return calculate(expression.operator, evaluate(expression.left), evaluate(expression.right));
      case "choice": {
        const isTrue = holds(expression.condition, registers);
        return isTrue === undefined ? undefined : evaluate(isTrue ? expression.ifTrue : expression.ifFalse);
      }
      case "memory": {
        const address = evaluate(expression.address);
        const assumed = address && this.#assume(address, expression.bytes);
        return assumed === undefined
          ? bounded(address && loaded(address, expression.bytes))
          : constant(assumed);
      }
    }
  }
}

export function dryRun(machine: Machine, steps: Step[], assume: Assumption = () => undefined): Observations {
  return new DryRun(machine, steps, assume).seen;
}
