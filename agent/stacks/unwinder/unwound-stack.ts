// A stack as the unwinder found it.
import type { Frame, SourceLanguage } from "../../../stream/stack-frames.ts";
import type { RawFrame } from "./protocol.ts";

/** A native frame, which the symbolizer has yet to name. */
export interface CodeAddress {
  address: bigint;
  isReturn: boolean;
}

export type UnwoundFrame = CodeAddress | Frame;

export interface UnwoundStack {
  /** No two stacks have the same number. */
  number: number;
  /** Innermost first. */
  frames: UnwoundFrame[];
  ending: "whole" | "too deep" | "unknown code" | "broken";
}

/** The profiler's error codes, from its support/ebpf/errors.h. */
const ENDINGS: Record<number, UnwoundStack["ending"]> = {
  0: "whole",
  2: "too deep",
  5: "too deep",
  // A return address of zero is how some threads' stacks end.
  4013: "whole",
  // The program has 32 bits, or its code is in memory that no known runtime owns.
  4016: "unknown code",
  4017: "unknown code",
  4018: "unknown code",
};

const LANGUAGES: Record<string, SourceLanguage> = {
  jvm: "java",
  cpython: "python",
  v8js: "javascript",
  go: "go",
  ruby: "ruby",
  php: "php",
  perl: "perl",
  dotnet: "dotnet",
  beam: "erlang",
  luajit: "lua",
};

let stacksMade = 0;

export function unwoundStack(frames: UnwoundFrame[], failure: number): UnwoundStack {
  return { number: ++stacksMade, frames, ending: ENDINGS[failure] ?? "broken" };
}

/** The profiler gives a Java method with its types, as in `long shop.Cart.total(int)`. */
function withoutTypes(method: string): string {
  const [open, space] = [method.indexOf("("), method.indexOf(" ")];
  return open > 0 && method.endsWith(")") ? method.slice(space < open ? space + 1 : 0, open) : method;
}

export function unwoundFrame({ address, isReturn = false, runtime = "", ...source }: RawFrame): UnwoundFrame {
  if (address !== undefined) return { address: BigInt(address), isReturn };
  const { name = "(unreadable)", file = "", line } = source;
  const language = LANGUAGES[runtime] ?? "native";
  return {
    name: language === "java" ? withoutTypes(name) : name,
    file: file === "<unknown>" ? "" : file,
    line,
    language,
  };
}
