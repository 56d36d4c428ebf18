// Formats the raw values of the `trace` command's events as messages. The agent does this because only it can
// reach the files that name an address. Strings here are Latin-1, with one character for each byte, so that a
// traced program's bytes pass through unchanged.
import type { Manifest } from "../../../catalogue/manifest.ts";
import type { Params } from "../../../catalogue/params.ts";
import { isReturn, type Specifier } from "../../../probes/specifier.ts";
import type { Conversion } from "../../../probes/syntax/format-syntax.ts";
import { forEachRecord, PREFIX_BYTES, readId } from "../../../stream/batch.ts";
import { type Encoding, type EventSchema, HEADER, UNREADABLE } from "../../../stream/schema.ts";
import { formatFrame } from "../../../stream/stack-frames.ts";
import type { Unwinding } from "../../abi/unwinding.ts";
import { chooseStack, nameStack, type Unwound } from "../../stacks/choose-stack.ts";
import { type SeenProcess, type Symbolizer, withOffset } from "../../stacks/symbolizer.ts";
import { stackOutputs } from "./code-loader.ts";
import { formatInteger, pad } from "./printf.ts";
import { EVENT } from "./workspace.ts";

const UNREADABLE_TEXT = "(unreadable)";
const TEXTS = ["probe", "message", "kernelStack", "userStack"] as const;
const TRUNCATED_OFFSET = HEADER.size + 8 * TEXTS.length;
/** The offset of the header's member `reserved`, in which the hooks pass the process's `tg_layout_id`. */
const LAYOUT_OFFSET = HEADER.uid + 4;
const FIXED_BYTES = TRUNCATED_OFFSET + 8;

type Texts = Record<(typeof TEXTS)[number], string | undefined>;

export function messageSchema({ name: gadget, fields }: Manifest): EventSchema {
  const place = (name: string): { offset: number; encoding: Encoding } => {
    const index = TEXTS.findIndex((text) => text === name);
    if (index < 0) return { offset: TRUNCATED_OFFSET, encoding: { type: "boolean" } };
    return {
      offset: HEADER.size + 8 * index,
      encoding: { type: name.endsWith("Stack") ? "strings" : "string" },
    };
  };
  const described = Object.entries(fields).map(([name, { width, show, essential }]) => ({
    name,
    width,
    show,
    essential,
    ...place(name),
  }));
  return { gadget, engine: "ad-hoc", arch: process.arch, size: FIXED_BYTES, fields: described };
}

/** Only the events of a trace that unwinds have a ticket. */
function ticketOf(event: Buffer): number {
  return readId(event, event.length - 8);
}

function asBytes(text: string): string {
  return Buffer.from(text).toString("latin1");
}

function encodeRecord(header: Buffer, texts: Texts, truncated: boolean): Buffer {
  const length = TEXTS.reduce((sum, name) => sum + (texts[name]?.length ?? 0), FIXED_BYTES);
  const slot = Buffer.allocUnsafe(PREFIX_BYTES + Math.ceil(length / 8) * 8).fill(0);
  const record = slot.subarray(PREFIX_BYTES);
  slot.writeUInt32LE(length);
  header.copy(record, 0, 0, HEADER.size);
  record.writeUInt32LE(0, LAYOUT_OFFSET);
  record[TRUNCATED_OFFSET] = Number(truncated);
  let end = FIXED_BYTES;
  for (const [index, name] of TEXTS.entries()) {
    record.writeUInt32LE(end, HEADER.size + 8 * index);
    record.writeUInt32LE(texts[name]?.length ?? UNREADABLE, HEADER.size + 8 * index + 4);
    end += record.write(texts[name] ?? "", end, "latin1");
  }
  return slot;
}

/** Reads an event's values in turn. Each is undefined if the kernel could not read it. */
class Values {
  readonly #event: Buffer;
  #index = 0;
  #textStart: number;

  constructor(event: Buffer, count: number) {
    this.#event = event;
    this.#textStart = EVENT.slots + 8 * count;
  }

  integer(): bigint | undefined {
    const index = this.#index++;
    const isUnreadable = this.#event.readUInt32LE(EVENT.unreadable) & (1 << index);
    return isUnreadable ? undefined : this.#event.readBigUInt64LE(EVENT.slots + 8 * index);
  }

  bytes(): Buffer | undefined {
    const length = this.integer();
    if (length === undefined) return undefined;
    this.#textStart += Number(length);
    return this.#event.subarray(this.#textStart - Number(length), this.#textStart);
  }

  stack(): bigint[] | undefined {
    const bytes = this.bytes();
    return bytes && Array.from({ length: bytes.length / 8 }, (_, index) => bytes.readBigUInt64LE(8 * index));
  }
}

/** Rewrites batches of raw events from the kernel into records that follow `messageSchema`. */
export class MessageRenderer {
  readonly #specifiers: readonly Specifier[];
  readonly #labels: string[];
  readonly #params: Params;
  readonly #stackCount: number;
  readonly #symbolizer: Symbolizer;
  readonly #unwinding: Unwinding | undefined;

  constructor(
    specifiers: readonly Specifier[],
    params: Params,
    symbolizer: Symbolizer,
    unwinding: Unwinding | undefined,
  ) {
    this.#unwinding = unwinding;
    this.#specifiers = specifiers;
    this.#labels = specifiers.map(({ label }) => asBytes(label));
    this.#params = params;
    this.#stackCount = stackOutputs(params).length;
    this.#symbolizer = symbolizer;
  }

  async render(batch: Buffer): Promise<Buffer> {
    const events: Buffer[] = [];
    forEachRecord(batch, (slot, length) =>
      events.push(batch.subarray(slot + PREFIX_BYTES, slot + PREFIX_BYTES + length)),
    );
    await this.#unwinding?.awaitStacks(events.map(ticketOf));
    const records: Buffer[] = [];
    for (const event of events) records.push(await this.#renderEvent(event));
    return Buffer.concat(records);
  }

  async #renderEvent(event: Buffer): Promise<Buffer> {
    const probe = event.readUInt32LE(EVENT.probe);
    const seenIn = {
      cgroupId: readId(event, HEADER.cgroupId),
      pid: event.readUInt32LE(HEADER.pid),
      layoutId: event.readUInt32LE(LAYOUT_OFFSET),
    };
    const { point, action, values: declared = [] } = this.#specifiers[probe] ?? {};
    const values = new Values(event, declared.length + this.#stackCount);
    const stringSize = Number(this.#params.stringSize);
    let message = "";
    let truncated = false;
    for (const piece of action?.kind === "print" ? action.format : []) {
      if (typeof piece === "string") message += piece;
      else if (piece.letter === "s") {
        const bytes = values.bytes();
        const wanted = Math.min(
          bytes?.length ?? 0,
          typeof piece.precision === "number" ? piece.precision : Number.POSITIVE_INFINITY,
        );
        truncated ||= wanted > stringSize;
        message += pad(bytes?.toString("latin1", 0, Math.min(wanted, stringSize)) ?? UNREADABLE_TEXT, piece);
      } else {
        const value = values.integer();
        if (value === undefined) message += pad(UNREADABLE_TEXT, piece);
        else
          message += "KU".includes(piece.letter)
            ? await this.#symbol(seenIn, value, piece)
            : formatInteger(value, piece);
      }
    }
    const kernelStack = this.#params.kernelStack ? await this.#frames(undefined, values.stack()) : undefined;
    const atReturn = point !== undefined && isReturn(point);
    const userStack = this.#params.userStack
      ? await this.#userStack(event, seenIn, values, atReturn)
      : undefined;
    return encodeRecord(event, { probe: this.#labels[probe], message, kernelStack, userStack }, truncated);
  }

  async #symbol(seenIn: SeenProcess, address: bigint, conversion: Conversion): Promise<string> {
    const frames = await this.#symbolizer.describe(conversion.letter === "U" ? seenIn : undefined, address);
    return pad(asBytes(frames.slice(-1).map(withOffset).join("")), conversion);
  }

  #userStack(
    event: Buffer,
    seenIn: SeenProcess,
    values: Values,
    atReturn: boolean,
  ): Promise<string | undefined> {
    const [stack, caller] = [values.stack(), values.integer()];
    const unwound = this.#unwinding?.redeem(ticketOf(event), seenIn);
    return this.#frames(
      seenIn,
      withCaller(stack, caller, atReturn),
      unwound,
      atReturn && caller !== undefined,
    );
  }

  async #frames(
    seenIn: SeenProcess | undefined,
    walked: bigint[] | undefined,
    unwound?: Unwound,
    startsAtCall = false,
  ): Promise<string | undefined> {
    if (!walked && typeof unwound !== "object") return undefined;
    const frames = chooseStack(walked ?? [], unwound, startsAtCall);
    const texts = await nameStack(this.#symbolizer, seenIn, frames, (frame, address) => {
      // A runtime's frames have no address.
      const prefix = this.#params.addresses ? `${(address ?? 0n).toString(16)} ` : "";
      return `${prefix}${formatFrame({ ...frame, name: withOffset(frame) })}\0`;
    });
    return asBytes(texts.join(""));
  }
}

/**
 * Adds the caller to a user stack. A function has no frame of its own at its entry or exit, so a walk of the
 * frame pointers skips its caller. For a return, the stack starts at the caller.
 */
function withCaller(
  stack: bigint[] | undefined,
  caller: bigint | undefined,
  atReturn: boolean,
): bigint[] | undefined {
  if (!stack || caller === undefined) return stack;
  if (atReturn) return stack.toSpliced(0, 1, caller);
  return stack[1] === caller ? stack : stack.toSpliced(1, 0, caller);
}
