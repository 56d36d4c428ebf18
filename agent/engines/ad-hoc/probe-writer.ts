// Writes the whole program that a hook jumps to for one site of one specifier.

import type { Code, Output, ProbeCode } from "../../../probes/code.ts";
import { HEADER } from "../../../stream/schema.ts";
import { NEGATIVE_BUCKET } from "../../../stream/summaries.ts";
import { MAPS } from "../../abi/names.ts";
import { Assembler, Label } from "./assembler.ts";
import { CONTEXT, ExpressionWriter, RECORD } from "./expression-writer.ts";
import { type Remark, remarkIndex } from "./remarks.ts";
import { CALL, EVENT, KEY, MAX_EVENT_BYTES, WORKSPACE } from "./workspace.ts";

const MAX_STACK_BYTES = 127 * 8;
const BPF_F_USER_STACK = 1 << 8;
const BPF_NOEXIST = 1;
/** A register whose value survives calls to BPF helpers. */
const KEPT = "r8";

export type EventOutput = Output | { kind: "stack"; user: boolean };

export interface Setting {
  /** The specifier's number. */
  probe: number;
  mayReadKernel: boolean;
  stringSize: number;
  mapFd(name: string): number;
}

/** How a return finds its entry. */
export interface Pairing {
  /** A value that is the same at a call's entry and return, and differs between recursive calls. */
  frame: Code;
  /** False where a call may return on another thread, as a goroutine's or a fiber's does. */
  byThread: boolean;
  /**
   * True if a return without a saved entry counts as lost. It is false where calls that began before the
   * trace can return during it.
   */
  entryIsCertain: boolean;
}

export class ProbeWriter {
  readonly #code = new Assembler();
  readonly #expressions: ExpressionWriter;
  readonly #setting: Setting;
  readonly #done = new Label();
  readonly #lost = new Label();

  constructor(setting: Setting) {
    const code = this.#code;
    this.#setting = setting;
    this.#expressions = new ExpressionWriter(code, setting.mayReadKernel, (remark) => this.#remark(remark));
    code.alu(CONTEXT, "=", "r1");
    code.call("currentCpu");
    this.#lookUpIndex(MAPS.records, "r0");
    code.unless("r0", "!=", 0, () => code.exit());
    code.alu(RECORD, "=", "r0");
  }

  /** Writes the program for a function's entry, which saves these values for the return. */
  saveEntry(saved: readonly Code[], pairing: Pairing): Buffer {
    const code = this.#code;
    this.#expressions.evaluate({ op: "fact", fact: "nowNs" }, this.#done);
    code.store(RECORD, WORKSPACE.call, 8, "r0");
    code.store(RECORD, WORKSPACE.call + CALL.unreadable, 8, 0);
    for (const [slot, value] of saved.entries()) {
      this.#orMarkUnreadable(WORKSPACE.call + CALL.unreadable, slot, (unreadable) => {
        this.#expressions.evaluate(value, unreadable);
        code.store(RECORD, WORKSPACE.call + CALL.slots + 8 * slot, 8, "r0");
      });
    }
    this.#writeCallKey(pairing);
    this.#mapArguments("calls", WORKSPACE.callKey);
    code.address("r3", RECORD, WORKSPACE.call);
    code.alu("r4", "=", 0);
    // The result is ignored: if the update fails, the return finds no entry and deals with that.
    code.call("mapUpdate");
    return this.#finish();
  }

  /** Ends the program early unless the probe's condition holds. */
  filter({ saved, condition }: ProbeCode, pairing: Pairing): this {
    const code = this.#code;
    if (saved) {
      this.#writeCallKey(pairing);
      this.#mapArguments("calls", WORKSPACE.callKey);
      code.call("mapLookup");
      code.jumpIf("r0", "==", 0, pairing.entryIsCertain ? this.#lost : this.#done);
      for (let at = 0; at < CALL.slots + 8 * saved.length; at += 8) {
        code.load("r1", 8, "r0", at);
        code.store(RECORD, WORKSPACE.call + at, 8, "r1");
      }
      this.#mapArguments("calls", WORKSPACE.callKey);
      code.call("mapDelete");
    }
    if (condition) {
      const [unreadable, holds] = [new Label(), new Label()];
      this.#expressions.evaluate(condition, unreadable);
      code.jumpIf("r0", "==", 0, this.#done);
      code.jump(holds);
      code.place(unreadable);
      this.#remark("unreadableCondition");
      code.jump(this.#done);
      code.place(holds);
    }
    return this;
  }

  /** Ends the program by adding one to the counter for these values. */
  count(outputs: readonly Output[], key: { offsets: number[]; bytes: number; histogram: boolean }): Buffer {
    const code = this.#code;
    for (let at = KEY.series; at < key.bytes; at += 8) code.store(RECORD, KEY.start + at, 8, 0);
    code.load("r0", 8, RECORD, WORKSPACE.event + HEADER.cgroupId);
    code.store(RECORD, KEY.start + KEY.cgroupId, 8, "r0");
    code.load("r0", 8, RECORD, WORKSPACE.epoch);
    code.store(RECORD, KEY.start + KEY.epoch, 2, "r0");
    code.store(RECORD, KEY.start + KEY.series, 2, this.#setting.probe);
    for (const [index, output] of outputs.entries()) {
      const offset = KEY.start + (key.offsets[index] ?? 0);
      this.#orMarkUnreadable(KEY.start + KEY.unreadable, index, (unreadable) => {
        if (output.kind === "text") {
          // One byte over the limit tells that the text was cut.
          const { stringSize } = this.#setting;
          this.#expressions.readText(
            output.text,
            stringSize + 2,
            () => code.address("r1", RECORD, offset),
            unreadable,
          );
          code.unless("r0", "<=", stringSize + 1, () => {
            code.store(RECORD, offset + stringSize, 1, 0);
            this.#remark("cutKey");
          });
        } else if (output.kind === "integer") {
          this.#expressions.evaluate(output.code, unreadable);
          if (key.histogram) this.#toBucket(output.signed);
          code.store(RECORD, offset, 8, "r0");
        }
      });
    }
    this.#incrementCounter();
    return this.#finish();
  }

  /** Ends the program by sending these values as an event, or by leaving that to the program in `sender`. */
  send(outputs: readonly EventOutput[], sender?: { table: string; slot: number }): Buffer {
    const code = this.#code;
    code.store(RECORD, WORKSPACE.event + EVENT.probe, 4, this.#setting.probe);
    code.store(RECORD, WORKSPACE.event + EVENT.unreadable, 4, 0);
    code.store(RECORD, WORKSPACE.size, 4, EVENT.slots + 8 * outputs.length);
    for (const [index, output] of outputs.entries()) {
      this.#orMarkUnreadable(WORKSPACE.event + EVENT.unreadable, index, (unreadable) => {
        if (output.kind === "integer") this.#expressions.evaluate(output.code, unreadable);
        else this.#append(output, unreadable);
        code.store(RECORD, WORKSPACE.event + EVENT.slots + 8 * index, 8, "r0");
      });
    }
    this.#loadEventSize("r3");
    if (sender) {
      code.alu("r1", "=", CONTEXT);
      code.map("r2", this.#setting.mapFd(sender.table));
      code.alu("r3", "=", sender.slot);
      code.call("tailCall");
      code.jump(this.#lost);
      return this.#finish();
    }
    this.#mapArguments(MAPS.events, WORKSPACE.event);
    code.alu("r4", "=", 0);
    code.call("ringOutput");
    code.jumpIf("r0", "!=", 0, this.#lost);
    return this.#finish();
  }

  /**
   * Appends text, bytes or a stack to the event, and leaves the length in r0. Text and bytes are read up to
   * one byte over the limit, so that the agent can tell that they were cut.
   */
  #append(output: Exclude<EventOutput, { kind: "integer" }>, unreadable: Label): void {
    const code = this.#code;
    const limit = this.#setting.stringSize + 1;
    const pointAtEnd = (target: "r1" | "r2"): void => {
      this.#loadEventSize("r4");
      code.address(target, RECORD, WORKSPACE.event);
      code.alu(target, "+", "r4");
    };
    if (output.kind === "text") {
      this.#expressions.readText(output.text, limit + 1, () => pointAtEnd("r1"), unreadable);
      code.alu("r0", "-", 1);
    } else if (output.kind === "stack") {
      pointAtEnd("r2");
      code.alu("r1", "=", CONTEXT);
      code.alu("r3", "=", MAX_STACK_BYTES);
      code.alu("r4", "=", output.user ? BPF_F_USER_STACK : 0);
      code.call("getStack");
      code.jumpIf("r0", "s<", 0, unreadable);
    } else {
      this.#expressions.evaluatePair(output.address, output.length, unreadable);
      code.alu("r3", "=", "r0");
      // Treat a negative length, such as a failed call's result, as zero.
      code.unless("r1", "s>=", 0, () => code.alu("r1", "=", 0));
      code.store(RECORD, WORKSPACE.temporaries, 8, "r1");
      code.load(KEPT, 8, RECORD, WORKSPACE.temporaries);
      code.unless(KEPT, "<=", limit, () => code.alu(KEPT, "=", limit));
      pointAtEnd("r1");
      code.alu("r2", "=", KEPT);
      this.#expressions.read("bytes", unreadable);
      code.alu("r0", "=", KEPT);
    }
    code.load("r1", 4, RECORD, WORKSPACE.size);
    code.alu("r1", "+", "r0");
    code.store(RECORD, WORKSPACE.size, 4, "r1");
  }

  #loadEventSize(target: "r3" | "r4"): void {
    this.#code.load(target, 4, RECORD, WORKSPACE.size);
    this.#code.jumpIf(target, ">", MAX_EVENT_BYTES, this.#lost);
  }

  /** Replaces r0 with the position of its highest bit. */
  #toBucket(signed: boolean): void {
    const code = this.#code;
    const done = new Label();
    code.alu("r1", "=", "r0");
    code.alu("r0", "=", NEGATIVE_BUCKET);
    if (signed) code.jumpIf("r1", "s<", 0, done);
    code.alu("r0", "=", 0);
    for (const shift of [32, 16, 8, 4, 2, 1]) {
      code.alu("r2", "=", "r1");
      code.alu("r2", ">>", shift);
      code.unless("r2", "==", 0, () => {
        code.alu("r1", "=", "r2");
        code.alu("r0", "+", shift);
      });
    }
    code.place(done);
  }

  #incrementCounter(): void {
    const code = this.#code;
    const lookUp = (): void => {
      this.#mapArguments(MAPS.counts, KEY.start);
      code.call("mapLookup");
    };
    lookUp();
    code.unless("r0", "!=", 0, () => {
      // Another CPU may add the key first, so ignore the update's result and look the key up again.
      code.store(RECORD, WORKSPACE.temporaries, 8, 0);
      this.#mapArguments(MAPS.counts, KEY.start);
      code.address("r3", RECORD, WORKSPACE.temporaries);
      code.alu("r4", "=", BPF_NOEXIST);
      code.call("mapUpdate");
      lookUp();
      code.jumpIf("r0", "==", 0, this.#lost);
    });
    this.#addOne();
  }

  #remark(remark: Remark): void {
    this.#lookUpIndex("remarks", remarkIndex(this.#setting.probe, remark));
    this.#code.unless("r0", "==", 0, () => this.#code.store("r0", 0, 8, 1));
  }

  #addOne(): void {
    this.#code.alu("r1", "=", 1);
    this.#code.atomicAdd("r0", "r1");
  }

  /** Runs `write`, or sets a bit in the mask if it finds its value unreadable. */
  #orMarkUnreadable(maskOffset: number, bit: number, write: (unreadable: Label) => void): void {
    const code = this.#code;
    const [unreadable, next] = [new Label(), new Label()];
    write(unreadable);
    code.jump(next);
    code.place(unreadable);
    code.load("r0", 4, RECORD, maskOffset);
    code.alu("r0", "|", 1 << bit);
    code.store(RECORD, maskOffset, 4, "r0");
    code.place(next);
  }

  #writeCallKey({ frame, byThread }: Pairing): void {
    const code = this.#code;
    if (byThread) code.call("currentThread");
    else code.alu("r0", "=", 0);
    code.store(RECORD, WORKSPACE.callKey, 8, "r0");
    this.#expressions.evaluate(frame, this.#lost);
    code.store(RECORD, WORKSPACE.callKey + 8, 8, "r0");
    code.store(RECORD, WORKSPACE.callKey + 16, 8, this.#setting.probe);
  }

  #mapArguments(map: string, recordOffset: number): void {
    this.#code.map("r1", this.#setting.mapFd(map));
    this.#code.address("r2", RECORD, recordOffset);
  }

  #lookUpIndex(map: string, index: "r0" | number): void {
    const code = this.#code;
    code.store("r10", -4, 4, index);
    code.map("r1", this.#setting.mapFd(map));
    code.address("r2", "r10", -4);
    code.call("mapLookup");
  }

  #finish(): Buffer {
    const code = this.#code;
    code.jump(this.#done);
    code.place(this.#lost);
    this.#lookUpIndex(MAPS.lost, 0);
    code.unless("r0", "==", 0, () => this.#addOne());
    code.place(this.#done);
    code.store(RECORD, WORKSPACE.busy, 4, 0);
    code.exit();
    return code.finish();
  }
}
