import { TraceError } from "../../../base/error.ts";
import type { Code, Text } from "../../../probes/code.ts";
import { HEADER } from "../../../stream/schema.ts";
import { type Assembler, type BpfHelper, Label } from "./assembler.ts";
import type { Remark } from "./remarks.ts";
import { CALL, FACTS, TEMPORARIES, WORKSPACE } from "./workspace.ts";

type Of<Op> = Extract<Code, { op: Op }>;

export const CONTEXT = "r6";
export const RECORD = "r7";

const COMM_BYTES = 16;

/**
 * Writes instructions that leave an expression's value in r0, or jump to `unreadable`.
 *
 * Intermediate values go through the record rather than the stack. The verifier then knows nothing
 * of them, so its work grows with the code's length and not with the paths through it.
 */
export class ExpressionWriter {
  readonly #code: Assembler;
  readonly #mayReadKernel: boolean;
  readonly #remark: (remark: Remark) => void;
  #depth = 0;

  constructor(code: Assembler, mayReadKernel: boolean, remark: (remark: Remark) => void) {
    this.#code = code;
    this.#remark = remark;
    this.#mayReadKernel = mayReadKernel;
  }

  evaluate(node: Code, unreadable: Label): void {
    const code = this.#code;
    switch (node.op) {
      case "constant":
        return code.constant("r0", node.value);
      case "unreadable":
        return code.jump(unreadable);
      case "fact":
        return this.#fact(node);
      case "context":
        return code.load("r0", node.size, CONTEXT, node.offset);
      case "saved":
        code.load("r0", 8, RECORD, WORKSPACE.call + CALL.unreadable);
        code.alu("r0", "&", 1 << node.slot);
        code.jumpIf("r0", "!=", 0, unreadable);
        return code.load("r0", 8, RECORD, WORKSPACE.call + CALL.slots + 8 * node.slot);
      case "load":
        return this.#load(node, unreadable);
      case "narrow":
        this.evaluate(node.value, unreadable);
        code.alu("r0", "<<", 64 - 8 * node.size);
        return code.alu("r0", node.signed ? "s>>" : ">>", 64 - 8 * node.size);
      case "untyped":
        return this.#untyped(node, unreadable);
      case "swapBytes":
        this.evaluate(node.value, unreadable);
        return code.swapBytes("r0", node.size);
      case "arithmetic":
        return this.#arithmetic(node, unreadable);
      case "compare":
        return this.#compare(node, unreadable);
      case "choose":
        return this.#choose(node, unreadable);
      case "startsWith":
        return this.#startsWith(node, unreadable);
    }
  }

  /** Leaves the left value in r0 and the right one in r1. */
  evaluatePair(left: Code, right: Code, unreadable: Label): void {
    const temporary = this.#temporary();
    this.evaluate(left, unreadable);
    this.#code.store(RECORD, temporary, 8, "r0");
    this.#depth++;
    this.evaluate(right, unreadable);
    this.#depth--;
    this.#code.alu("r1", "=", "r0");
    this.#code.load("r0", 8, RECORD, temporary);
  }

  /** Copies r2 bytes from the address in r3 to the address in r1. A negative address is the kernel's. */
  read(kind: "bytes" | "string", unreadable: Label): void {
    const code = this.#code;
    const [user, kernel]: [BpfHelper, BpfHelper] =
      kind === "bytes" ? ["readUser", "readKernel"] : ["readUserString", "readKernelString"];
    const done = new Label();
    if (this.#mayReadKernel) {
      code.unless("r3", "s>=", 0, () => {
        code.call(kernel);
        code.jump(done);
      });
    }
    code.call(user);
    code.place(done);
    code.jumpIf("r0", "s<", 0, unreadable);
  }

  /**
   * Copies up to `size` bytes of text, the NUL included, and leaves the count in r0. `setTarget` must put the
   * destination in r1 without changing r3.
   */
  readText(text: Text, size: number, setTarget: () => void, unreadable: Label): void {
    const code = this.#code;
    if (text.kind === "memory" && text.length)
      return this.#readCounted(text.address, text.length, size, setTarget, unreadable);
    if (text.kind === "comm") code.address("r3", RECORD, WORKSPACE.event + HEADER.comm);
    else {
      this.evaluate(text.address, unreadable);
      code.alu("r3", "=", "r0");
    }
    setTarget();
    code.alu("r2", "=", Math.min(size, text.kind === "comm" ? COMM_BYTES : (text.limit ?? size) + 1));
    if (text.kind === "comm") code.call("readKernelString");
    else this.#orRemark(unreadable, (failed) => this.read("string", failed));
  }

  #orRemark(unreadable: Label, read: (failed: Label) => void): void {
    const [failed, done] = [new Label(), new Label()];
    read(failed);
    this.#code.jump(done);
    this.#code.place(failed);
    this.#remark("unreadableText");
    this.#code.jump(unreadable);
    this.#code.place(done);
  }

  /** Does what `readText` does, for text that has a length. */
  #readCounted(address: Code, length: Code, size: number, setTarget: () => void, unreadable: Label): void {
    const code = this.#code;
    const [failed, done] = [new Label(), new Label()];
    this.evaluatePair(address, length, unreadable);
    code.alu("r9", "=", "r0");
    code.unless("r1", "s>=", 0, () => code.alu("r1", "=", 0));
    // The verifier forgets the paths that led here once the length has been through memory.
    code.store(RECORD, this.#temporary(), 8, "r1");
    code.load("r8", 8, RECORD, this.#temporary());
    code.unless("r8", "<=", size - 1, () => code.alu("r8", "=", size - 1));
    const copy = (kind: "bytes" | "string", otherwise: Label): void => {
      code.alu("r3", "=", "r9");
      setTarget();
      code.address("r2", "r8", kind === "string" ? 1 : 0);
      this.read(kind, otherwise);
    };
    copy("string", failed);
    code.jump(done);
    // That read takes one byte more, which may not be mapped. When it fails it clears the target, which ends the text.
    code.place(failed);
    this.#orRemark(unreadable, (otherwise) => copy("bytes", otherwise));
    code.address("r0", "r8", 1);
    code.place(done);
  }

  #temporary(): number {
    if (this.#depth >= TEMPORARIES) throw new TraceError("invalid", "the expression is too deep; split it");
    return WORKSPACE.temporaries + 8 * this.#depth;
  }

  #fact({ fact }: Of<"fact">): void {
    if (!this.#mayReadKernel && (fact === "task" || fact === "contextAddress")) {
      throw new TraceError(
        "invalid",
        "this value lies in the kernel's memory, which needs a ClusterTraceGadget",
      );
    }
    const [offset, size] = FACTS[fact];
    this.#code.load("r0", size, RECORD, offset);
  }

  #untyped({ value }: Of<"untyped">, unreadable: Label): void {
    const code = this.#code;
    this.evaluate(value, unreadable);
    code.store(RECORD, this.#temporary(), 8, "r0");
    // An int from -65536 to -1 has these bits, once a 32-bit instruction has cleared the register's upper half.
    code.alu("r0", ">>", 16);
    code.unless("r0", "!=", 0xffff, () => this.#remark("negativeInt"));
    code.load("r0", 8, RECORD, this.#temporary());
  }

  #load({ address, size }: Of<"load">, unreadable: Label): void {
    const code = this.#code;
    this.evaluate(address, unreadable);
    code.alu("r3", "=", "r0");
    code.address("r1", RECORD, this.#temporary());
    code.alu("r2", "=", size);
    this.read("bytes", unreadable);
    code.load("r0", size, RECORD, this.#temporary());
  }

  #arithmetic({ operator, signed, left, right }: Of<"arithmetic">, unreadable: Label): void {
    const code = this.#code;
    this.evaluatePair(left, right, unreadable);
    const divides = operator === "/" || operator === "%";
    if (divides) code.jumpIf("r1", "==", 0, unreadable);
    if (!divides || !signed) {
      code.alu("r0", operator === ">>" && signed ? "s>>" : operator, "r1");
      return;
    }
    // BPF has no signed division before Linux 6.6, so divide the magnitudes and restore the sign. With m all
    // ones for a negative x and zero otherwise, (x ^ m) - m is the magnitude of x.
    const applySign = (value: "r0" | "r1", mask: "r2" | "r3"): void => {
      code.alu(value, "^", mask);
      code.alu(value, "-", mask);
    };
    for (const [value, mask] of [
      ["r0", "r2"],
      ["r1", "r3"],
    ] as const) {
      code.alu(mask, "=", value);
      code.alu(mask, "s>>", 63);
      applySign(value, mask);
    }
    code.alu("r0", operator, "r1");
    if (operator === "/") code.alu("r2", "^", "r3");
    applySign("r0", "r2");
  }

  #compare({ operator, signed, left, right }: Of<"compare">, unreadable: Label): void {
    const code = this.#code;
    this.evaluatePair(left, right, unreadable);
    code.alu("r2", "=", "r0");
    code.alu("r0", "=", 1);
    const condition = signed && operator !== "==" && operator !== "!=" ? (`s${operator}` as const) : operator;
    code.unless("r2", condition, "r1", () => code.alu("r0", "=", 0));
  }

  #choose({ condition, whenTrue, whenFalse }: Of<"choose">, unreadable: Label): void {
    const done = new Label();
    this.evaluate(condition, unreadable);
    this.#code.unless("r0", "==", 0, () => {
      this.evaluate(whenTrue, unreadable);
      this.#code.jump(done);
    });
    this.evaluate(whenFalse, unreadable);
    this.#code.place(done);
  }

  #startsWith({ text, bytes }: Of<"startsWith">, unreadable: Label): void {
    const code = this.#code;
    const differs = new Label();
    this.readText(
      text,
      bytes.length + 1,
      () => code.address("r1", RECORD, WORKSPACE.comparedText),
      unreadable,
    );
    code.alu("r0", "=", 0);
    // A shorter string differs at its NUL, so the stale bytes after that never matter.
    for (let at = 0; at < bytes.length; ) {
      const size = bytes.length - at >= 8 ? 8 : 1;
      code.load("r1", size, RECORD, WORKSPACE.comparedText + at);
      code.constant("r2", size === 8 ? bytes.readBigInt64LE(at) : BigInt(bytes.readUInt8(at)));
      code.jumpIf("r1", "!=", "r2", differs);
      at += size;
    }
    code.alu("r0", "=", 1);
    code.place(differs);
  }
}
