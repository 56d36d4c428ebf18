// The layouts of CPython before 3.13, which has no table of them. Its type objects describe code objects and strings.
// The other offsets here are the same in every 64-bit build of a release; the probes search for those that are not.
// Sources, in github.com/python/cpython: Include/cpython/{object,pystate,code}.h and
// Include/internal/pycore_{runtime,interp,frame}.h.
import type { FileData } from "./file-data.ts";
import {
  firstTraceableBefore,
  type Layout,
  type ThreadLayout,
  type TriggerLayout,
  WORD_BYTES,
} from "./layout.ts";

const TYPE = { basicSize: 32, members: 240 };
const MEMBER = { offset: 16, bytes: 40 };
const MAX_MEMBERS = 64;
/** A str or bytes object has its length straight after the header, and a str has its hash and its state next. */
const OBJECT_HEADER_BYTES = 16;

const THREADS: Record<number, ThreadLayout> = {
  9: { main_interpreter: 40, interpreter: 16 },
  10: { main_interpreter: 40, interpreter: 16 },
  11: { main_interpreter: 48, interpreter: 16 },
  12: {
    first_interpreter: 40,
    main_interpreter: 48,
    next_interpreter: 0,
    first_thread: 72,
    interpreter: 16,
    next: 8,
    id: 136,
    status: 24,
  },
};

const FRAMES: Record<number, TriggerLayout["frame"]> = {
  11: { c_frame: 56, current: 8, code: 32, previous: 48, instruction: 56, owner: 69 },
  12: { c_frame: 56, current: 0, code: 0, previous: 8, instruction: 56, owner: 70 },
};

/** For a release that we do not know, this finds the counters if they are where 3.9 to 3.13 have them. */
export const GUESSED_LAYOUT: Layout = {
  isFreeThreaded: false,
  stats: { place: "searchInterpreter" },
  thread: { interpreter: 16 },
};

async function basicSize(data: FileData, type: string): Promise<number | undefined> {
  const symbol = await data.symbol(type);
  return symbol && data.word(symbol.address + TYPE.basicSize);
}

async function memberOffsets(data: FileData, type: string): Promise<Record<string, number | undefined>> {
  const symbol = await data.symbol(type);
  const members = symbol && (await data.pointer(symbol.address + TYPE.members));
  const offsets = new Map<string, number | undefined>();
  for (let index = 0; members && index < MAX_MEMBERS; index++) {
    const member = members + index * MEMBER.bytes;
    const name = await data.text(await data.pointer(member));
    if (!name) break;
    offsets.set(name, await data.word(member + MEMBER.offset));
  }
  return Object.fromEntries(offsets);
}

async function triggerOf(data: FileData, minor: number): Promise<TriggerLayout | undefined> {
  const frame = FRAMES[minor];
  if (!frame) return undefined;
  const { co_filename, co_name, co_firstlineno, co_linetable } = await memberOffsets(data, "PyCode_Type");
  const instructions = await basicSize(data, "PyCode_Type");
  const [strBytes, bytesBytes] = [
    await basicSize(data, "PyUnicode_Type"),
    await basicSize(data, "PyBytes_Type"),
  ];
  if (!(co_filename && co_name && co_firstlineno && co_linetable && instructions && strBytes && bytesBytes))
    return undefined;
  // The size of str includes a pointer to the characters, which is where a compact string has the characters.
  const compactData = strBytes - WORD_BYTES;
  return {
    frame,
    code: {
      file: co_filename,
      name: co_name,
      first_line: co_firstlineno,
      line_table: co_linetable,
      first_traceable: firstTraceableBefore(instructions),
      instructions,
    },
    text: {
      length: OBJECT_HEADER_BYTES,
      state: OBJECT_HEADER_BYTES + 2 * WORD_BYTES,
      kind_shift: 2,
      ascii_data: compactData - (minor === 11 ? 3 : 2) * WORD_BYTES,
      compact_data: compactData,
      bytes_length: OBJECT_HEADER_BYTES,
      // The size of bytes includes the final NUL.
      bytes_data: bytesBytes - 1,
    },
  };
}

export async function olderLayout(data: FileData, minor: number): Promise<Layout> {
  const place = minor >= 9 ? "searchInterpreter" : minor >= 7 ? "searchRuntime" : "staticVariable";
  return {
    isFreeThreaded: false,
    stats: { place },
    thread: THREADS[minor] ?? {},
    trigger: await triggerOf(data, minor),
  };
}
