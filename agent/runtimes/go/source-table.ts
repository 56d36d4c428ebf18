// Gives the functions, files and lines at an address of a Go program, as Go's own tracebacks do.
// Sources, in github.com/golang/go: src/runtime/symtabinl.go for inlined calls, and `tracebackPCs` in
// src/runtime/traceback.go for wrappers.
import type { Frame } from "../../../stream/stack-frames.ts";
import { type ByteSource, type ElfFile, readAddress } from "../../linux/elf/elf-file.ts";
import { type FunctionRecord, FunctionRecords, type TableLayout } from "./function-records.ts";
import { callLayout, GOFUNC_OFFSETS, SAMPLED_TREES } from "./inlining.ts";
import { locate, MAX_FUNCTIONS, MODULE_TEXT, partsOf } from "./pclntab.ts";
import { pointerAt, WORD_BYTES } from "./pointers.ts";
import { valueAt } from "./value-table.ts";

const HEADER = { instructionBytes: 6, count: 8 };
/** The runtime comes first in every program, and this many functions include some of its wrappers. */
const SURVEYED_FUNCTIONS = 2500;
const MAX_INLINE_DEPTH = 64;

export interface GoFrames {
  /** Innermost first, without the compiler's wrappers. */
  frames: Frame[];
  /** How far the address lies from the start of its machine code's function. */
  offset: number;
}

interface Facts extends TableLayout {
  instructionBytes: number;
  wrapperKind: number;
  /** What the lists of inlined calls are counted from. */
  treeBase: number | undefined;
}

/** The type arguments in a generic function's name are the compiler's shapes, which say little and can be very long. */
function withoutTypeArguments(name: string): string {
  let [short, depth] = ["", 0];
  for (const part of name.split(/([[\]])/)) {
    if (part === "[") short += depth++ === 0 ? "[...]" : "";
    else if (depth === 0) short += part;
    else if (part === "]") depth--;
  }
  return short;
}

/** Finds `gofunc`, as the only pointer in its part of `moduledata` that makes these functions' first calls sensible. */
async function findTreeBase(
  layout: TableLayout,
  records: FunctionRecords,
  module: number,
  callers: FunctionRecord[],
): Promise<number | undefined> {
  const { elf, parts } = layout;
  const fields = callLayout(layout);
  const fits = async (base: number, { tree = 0, inlineTable }: FunctionRecord): Promise<boolean> => {
    if (!elf.sectionAt(base + tree)) return false;
    const call = await records.bytesAt(base + tree, fields.bytes);
    const name = call.readUInt32LE(fields.name);
    if (name >= parts.units - parts.names) return false;
    if (name > 0 && (await records.bytesAt(parts.names + name - 1, 1))[0] !== 0) return false;
    const longestCode = 4 * ((await records.values(inlineTable)).ends.at(-1) ?? 0);
    // Zeros would pass the other checks.
    return call.some(Boolean) && call.readUInt32LE(fields.position) < longestCode;
  };
  for (let at = GOFUNC_OFFSETS.first; at <= GOFUNC_OFFSETS.last; at += WORD_BYTES) {
    const base = await pointerAt(elf, module + at);
    let fitting = 0;
    for (const caller of callers) fitting += Number(await fits(base, caller));
    if (fitting === callers.length) return base;
  }
  return undefined;
}

/** Holds only where the table's parts lie. Each search reads what it needs, so its source should have a cache. */
export class GoSourceTable {
  readonly #facts: Facts;

  private constructor(facts: Facts) {
    this.#facts = facts;
  }

  /** Gives undefined if the file is not Go's, or if its table is obfuscated or of an unknown format. */
  static async of(elf: ElfFile, source: ByteSource): Promise<GoSourceTable | undefined> {
    const located = await locate(elf);
    // This section came with Go 1.13. Earlier releases have the oldest format too, but number its parts otherwise.
    if (!located || (located.format === 2 && !elf.section(".go.buildinfo"))) return undefined;
    const { format, header, module } = located;
    const [count, instructionBytes] = [
      readAddress(header, HEADER.count),
      header.readUInt8(HEADER.instructionBytes),
    ];
    if (count > MAX_FUNCTIONS) return undefined;
    const text = format >= 18 ? await pointerAt(elf, module + MODULE_TEXT) : 0;
    const layout = { elf, format, parts: partsOf(located), count, text };
    const records = new FunctionRecords(layout, source);

    // The number that marks a wrapper changes between releases, but it has always been the highest.
    let wrapperKind = 1;
    const callers: FunctionRecord[] = [];
    for (let index = 0; index < Math.min(count, SURVEYED_FUNCTIONS); index++) {
      const record = await records.record(index);
      wrapperKind = Math.max(wrapperKind, record.kind);
      if (record.tree !== undefined && record.inlineTable > 0 && callers.length < SAMPLED_TREES)
        callers.push(record);
    }
    const treeBase = format >= 18 ? await findTreeBase(layout, records, module, callers) : 0;
    return new GoSourceTable({ ...layout, instructionBytes, wrapperKind, treeBase });
  }

  /** Gives undefined for C code, and for the padding between functions. */
  async at(address: number, source: ByteSource): Promise<GoFrames | undefined> {
    const { instructionBytes, wrapperKind, treeBase } = this.#facts;
    const records = new FunctionRecords(this.#facts, source);
    const record = await records.around(address);
    if (!record) return undefined;
    const files = await records.values(record.fileTable);
    const lines = await records.values(record.lineTable);
    const calls = await records.values(record.inlineTable);
    const fields = callLayout(this.#facts);
    const offset = address - record.address;

    const frames: Frame[] = [];
    const add = async ({ name, kind }: { name: number; kind: number }, step: number): Promise<void> => {
      // A function's first address may be a pointer to it rather than a place in a stack, and then needs a name.
      if (kind === wrapperKind && offset > 0) return;
      const [file, line] = [valueAt(files, step), valueAt(lines, step)];
      frames.push({
        name: withoutTypeArguments(await records.name(name)),
        file: file < 0 ? "" : await records.path(record, file),
        line: line > 0 && line < 2 ** 31 ? line : undefined,
        language: "go",
      });
    };
    let step = offset / instructionBytes;
    if (valueAt(files, step) < 0) return undefined;
    for (let index = valueAt(calls, step), depth = 0; index >= 0; index = valueAt(calls, step)) {
      if (record.tree === undefined || treeBase === undefined || ++depth > MAX_INLINE_DEPTH) return undefined;
      const call = await records.bytesAt(treeBase + record.tree + index * fields.bytes, fields.bytes);
      await add({ name: call.readUInt32LE(fields.name), kind: call.readUInt8(fields.kind) }, step);
      step = call.readUInt32LE(fields.position) / instructionBytes;
    }
    await add(record, step);
    return { frames, offset };
  }
}
