// Describes an x86-64 or arm64 instruction in just enough detail to follow a function to its exits.

export type Flow =
  | "next"
  | "call"
  | "jump"
  /** A conditional jump. */
  | "branch"
  | "return"
  /** A deliberate trap, after which nothing runs. */
  | "stop"
  /** The bytes are not an instruction, or we do not know where the instruction goes next. */
  | "unknown";

export interface Instruction {
  address: number;
  end: number;
  flow: Flow;
  /** Where a direct call, jump or branch leads. */
  target?: number;
  /** The fixed address from which an indirect jump reads its destination, as in a call to another file. */
  slot?: number;
  /**
   * How an indirect jump without a slot gets its destination. Only a switch computes its destination as a sum. A
   * destination that is read from a table may be a case of a switch or another function.
   */
  destination?: "sum" | "table";
  /** A fixed address that the instruction computes or indexes. A jump table may start at that address. */
  tableAddress?: number;
  /** The address of a constant that arm64 code loads from among its instructions. */
  literalAddress?: number;
  isPadding: boolean;
  /** Whether every kernel can put a probe here and still run the instruction correctly. */
  takesProbe: boolean;
}

export interface Disassembler {
  /** Decodes from the first byte until `wantsMore` returns false or the bytes end. */
  decode(bytes: Buffer, address: number, wantsMore: (last: Instruction) => boolean): Instruction[];
  /**
   * Finds the addresses whose bytes look like a direct call to `target`. A match may lie inside another instruction, so
   * the caller must confirm it by decoding from a known start.
   */
  possibleCalls(bytes: Buffer, address: number, target: number): number[];
}
