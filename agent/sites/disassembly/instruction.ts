// What we need to know of an instruction to follow a function to its exits, on either architecture.

export type Flow =
  | "next"
  | "call"
  | "jump"
  /** A conditional jump. */
  | "branch"
  | "return"
  /** A deliberate trap, after which nothing runs. */
  | "stop"
  /** The bytes are no instruction, or one whose effect on the flow we do not know. */
  | "unknown";

export interface Instruction {
  address: number;
  end: number;
  flow: Flow;
  /** Where a direct call, jump or branch leads. */
  target?: number;
  /** The fixed address from which an indirect jump reads its destination, as in a call to another file. */
  slot?: number;
  /** How another indirect jump gets its destination. Only a switch adds one up; a table may also hold functions. */
  destination?: "sum" | "table";
  /** A fixed address that the instruction computes or indexes, which may be that of a jump table. */
  tableAddress?: number;
  /** The address of a constant that arm64 code loads from among its instructions. */
  literalAddress?: number;
  isPadding: boolean;
  /** Whether every kernel can put a probe here and still run the instruction correctly. */
  takesProbe: boolean;
}

export interface Disassembler {
  /** Decodes from the first byte on, until `wantsMore` says no or the bytes end. */
  decode(bytes: Buffer, address: number, wantsMore: (last: Instruction) => boolean): Instruction[];
  /** Addresses that look like a direct call to `target`. Only decoding from a known start can confirm one. */
  possibleCalls(bytes: Buffer, address: number, target: number): number[];
}
