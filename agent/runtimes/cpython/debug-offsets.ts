// Reads _Py_DebugOffsets, the table at the start of _PyRuntime in which CPython 3.13 and later publish their layouts.
// Sources, in github.com/python/cpython: Include/internal/pycore_debug_offsets.h (in 3.13, pycore_runtime.h) and
// pycore_interp_structs.h.
import { readAddress } from "../../linux/elf/elf-file.ts";
import {
  firstTraceableBefore,
  type Layout,
  STATS_BYTES,
  type StatsLayout,
  type TriggerLayout,
  WORD_BYTES,
} from "./layout.ts";
import { type Version, versionOf } from "./version.ts";

const COOKIE = "xdebugpy";
const VERSION_OFFSET = 8;
const FREE_THREADED_OFFSET = 16;
const HEADER_BYTES = 24;
/** No struct that we read from is nearly as large. */
const MAX_OFFSET = 1 << 24;

/** The table's words, as far as we need them. A name with +N after it is there from Python 3.N. */
const GROUPS = {
  runtime: "size finalizing interpreters_head",
  interpreter: `size id next threads_head threads_main+14 gc imports_modules sysdict builtins ceval_gil gil
    gil_enabled gil_locked gil_holder code_object_generation+14 tlbc_generation+14`,
  thread: `size prev next interp current_frame base_frame+15 last_profiled_frame+15 last_profiled_frame_seq+15
    thread_id native_thread_id datastack_chunk status holds_gil+15 gil_requested+15 current_exception+15 exc_state+15`,
  exception: "exc_value+15",
  frame: "size previous executable instr_ptr localsplus owner stackpointer+14 tlbc_index+14",
  code: `size filename name qualname linetable firstlineno argcount localsplusnames localspluskinds co_code_adaptive
    co_tlbc+14`,
  object: "size ob_type",
  type: "size tp_name tp_repr tp_flags tp_basicsize+15 tp_dictoffset+15",
  heapType: "size+15 ht_cached_keys+15",
  tuple: "size ob_item ob_size",
  list: "size ob_item ob_size",
  set: "size+14 used+14 table+14 mask+14",
  dict: "size ma_keys ma_values",
  float: "size ob_fval",
  long: "size lv_tag ob_digit",
  bytes: "size ob_size ob_sval",
  unicode: "size state length asciiobject_size compactunicodeobject_size+15",
  gc: "size collecting frame+15 generation_stats_size+15 generation_stats+15",
};

/** Gives the word with a name such as "thread.interp", or zero if this release has none. */
type Table = (name: string) => number;

/** The incremental collector's phase lies this far after its flag `collecting`. */
const PHASE_AFTER_COLLECTING = 44;
const LAST_INCREMENTAL_MICRO = 4;

/** In 3.15, the length of each generation's ring of counters, and the layout of an item. */
const RINGS = { withGil: [11, 3, 3], freeThreaded: [1, 1, 1] };
const RING_ITEM = { bytes: 64, collections: 16 };

export function publishedVersion(runtime: Buffer): Version | undefined {
  if (runtime.length < HEADER_BYTES || runtime.toString("latin1", 0, COOKIE.length) !== COOKIE)
    return undefined;
  return versionOf(runtime.readUInt32LE(VERSION_OFFSET));
}

/** Gives undefined if the bytes do not fit the list of words that we know, as when a release has added one. */
function parseTable(runtime: Buffer, minor: number): Table | undefined {
  const words = new Map<string, number>();
  for (const [group, members] of Object.entries(GROUPS)) {
    for (const [name, since = 0] of members.split(/\s+/).map((member) => member.split("+"))) {
      if (Number(since) > minor) continue;
      const at = HEADER_BYTES + words.size * WORD_BYTES;
      if (at + WORD_BYTES > runtime.length || readAddress(runtime, at) > MAX_OFFSET) return undefined;
      words.set(`${group}.${name}`, readAddress(runtime, at));
    }
  }
  const table: Table = (name) => words.get(name) ?? 0;
  const isAligned =
    table("object.ob_type") === table("object.size") - WORD_BYTES &&
    table("unicode.length") === table("object.size") &&
    table("gc.collecting") >= STATS_BYTES &&
    table("gc.collecting") < table("gc.size");
  return isAligned ? table : undefined;
}

function ringsOf(table: Table, isFreeThreaded: boolean): StatsLayout | undefined {
  let end = 0;
  const generations = (isFreeThreaded ? RINGS.freeThreaded : RINGS.withGil).map((items) => {
    const ring = { first: end + RING_ITEM.collections, index: end + items * RING_ITEM.bytes };
    end = ring.index + WORD_BYTES;
    return ring;
  });
  // 3.15.1 added a word after the rings.
  if (![end, end + WORD_BYTES].includes(table("gc.generation_stats_size"))) return undefined;
  const offset = table("interpreter.gc") + table("gc.generation_stats");
  return { place: "behindPointer", offset, item_bytes: RING_ITEM.bytes, generations };
}

function statsOf(table: Table, { minor, micro }: Version, isFreeThreaded: boolean): StatsLayout | undefined {
  const collecting = table("interpreter.gc") + table("gc.collecting");
  if (minor >= 15) {
    const rings = ringsOf(table, isFreeThreaded);
    return rings && { ...rings, collecting };
  }
  const isIncremental = minor === 14 && micro <= LAST_INCREMENTAL_MICRO && !isFreeThreaded;
  const phase = isIncremental ? collecting + PHASE_AFTER_COLLECTING : undefined;
  return { place: "inInterpreter", offset: collecting - STATS_BYTES, collecting, phase };
}

function triggerOf(table: Table, minor: number, isFreeThreaded: boolean): TriggerLayout {
  const asciiData = table("unicode.asciiobject_size");
  return {
    frame: {
      current: table("thread.current_frame"),
      previous: table("frame.previous"),
      code: table("frame.executable"),
      instruction: table("frame.instr_ptr"),
      owner: table("frame.owner"),
      copy_index: table("frame.tlbc_index"),
    },
    code: {
      file: table("code.filename"),
      name: table("code.name"),
      first_line: table("code.firstlineno"),
      line_table: table("code.linetable"),
      first_traceable: firstTraceableBefore(table("code.co_tlbc") || table("code.co_code_adaptive")),
      instructions: table("code.co_code_adaptive"),
      copies: table("code.co_tlbc"),
    },
    text: {
      length: table("unicode.length"),
      state: table("unicode.state"),
      // From 3.14, a free-threaded build gives the bits before these a whole byte.
      kind_shift: isFreeThreaded && minor >= 14 ? 8 : 2,
      ascii_data: asciiData,
      compact_data: table("unicode.compactunicodeobject_size") || asciiData + 2 * WORD_BYTES,
      bytes_length: table("bytes.ob_size"),
      bytes_data: table("bytes.ob_sval"),
    },
  };
}

/** Takes the initial bytes of _PyRuntime. */
export function publishedLayout(runtime: Buffer, version: Version): Layout | undefined {
  const table = parseTable(runtime, version.minor);
  if (!table) return undefined;
  const isFreeThreaded = runtime[FREE_THREADED_OFFSET] === 1;
  const stats = statsOf(table, version, isFreeThreaded);
  const thread = {
    first_interpreter: table("runtime.interpreters_head"),
    main_interpreter: table("runtime.interpreters_head") + WORD_BYTES,
    next_interpreter: table("interpreter.next"),
    first_thread: table("interpreter.threads_head"),
    interpreter: table("thread.interp"),
    next: table("thread.next"),
    id: table("thread.thread_id"),
    status: table("thread.status"),
  };
  return stats && { isFreeThreaded, stats, thread, trigger: triggerOf(table, version.minor, isFreeThreaded) };
}
