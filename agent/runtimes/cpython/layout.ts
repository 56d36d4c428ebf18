// Says where CPython keeps what the probes read. Every number is an offset in bytes unless its comment says
// otherwise, and a missing one reaches layout.h as zero.

/** In the order of `enum stats_place` in layout.h. */
export const STATS_PLACES = [
  "searchInterpreter",
  "searchRuntime",
  "staticVariable",
  "inInterpreter",
  "behindPointer",
  "nowhere",
] as const;

/** The counters behind gc.get_stats(). */
export type StatsLayout = {
  place: (typeof STATS_PLACES)[number];
  /** In the interpreter: the counters, or the pointer to them. */
  offset?: number;
  /** In the interpreter: the flag that is set during a collection. */
  collecting?: number;
  /** In the interpreter: whether the incremental collector will mark or collect next. */
  phase?: number;
  /** Behind the pointer, each generation has a ring of items of this size. */
  item_bytes?: number;
  /** The count of collections in each ring's first item, and the index of its latest item. */
  generations?: { first: number; index: number }[];
};

export type ThreadLayout = {
  /** In _PyRuntime. */
  first_interpreter?: number;
  main_interpreter?: number;
  /** In PyInterpreterState. */
  next_interpreter?: number;
  first_thread?: number;
  /** In PyThreadState. `id` is its pthread_t. */
  interpreter?: number;
  next?: number;
  id?: number;
  status?: number;
};

export type TriggerLayout = {
  frame: {
    /** In PyThreadState, before 3.13: the pointer to the struct that has `current`. */
    c_frame?: number;
    current: number;
    /** The rest are in _PyInterpreterFrame. */
    previous: number;
    code: number;
    instruction: number;
    owner: number;
    /** Which of the code's `copies` the frame runs. */
    copy_index?: number;
  };
  /** In PyCodeObject. */
  code: {
    file: number;
    name: number;
    first_line: number;
    line_table: number;
    first_traceable: number;
    instructions: number;
    /** The list of each thread's own instructions, in a free-threaded build of 3.14 or later. */
    copies?: number;
  };
  /** In str and bytes objects. */
  text: {
    length: number;
    state: number;
    /** In bits: where in `state` the size of a character is. */
    kind_shift: number;
    ascii_data: number;
    compact_data: number;
    bytes_length: number;
    bytes_data: number;
  };
};

export interface Layout {
  isFreeThreaded: boolean;
  stats: StatsLayout;
  thread: ThreadLayout;
  trigger?: TriggerLayout;
}

export const GENERATIONS = 3;
export const WORD_BYTES = 8;
/** One generation's counters are three words. */
export const GENERATION_STATS_BYTES = 3 * WORD_BYTES;
export const STATS_BYTES = GENERATIONS * GENERATION_STATS_BYTES;

/** No release publishes this offset, but only co_extra lies between it and the code object's instructions. */
export function firstTraceableBefore(instructions: number): number {
  return instructions - 2 * WORD_BYTES;
}
