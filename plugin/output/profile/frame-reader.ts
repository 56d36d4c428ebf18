// What the views need to know of a frame: which function it is in, and whose code that is.
import { printable } from "../../../stream/escapes.ts";
import { type Frame, isSourceLanguage, type Language, parseFrame } from "../../../stream/stack-frames.ts";

const MAX_CACHED_FRAMES = 100_000;
/** Only a damaged or forged recording has a longer frame. The cut bounds the cost of the patterns below. */
const MAX_PART_LENGTH = 1000;

/** The programs and libraries that run a source language's code, with the C and C++ libraries that they call. */
const RUNTIME_FILES =
  /^(?:(?:lib)?(?:python|pypy|node|ruby|php|perl|luajit)|java$|lib(?:jvm|jli|java|nio|net|coreclr|clrjit|v8|uv)\.|dotnet$|beam|lib(?:c|m|pthread|stdc\+\+|gcc_s)[.-]|ld-|\[?vdso|unknown$)/;
/** The stubs of a runtime that are reported as frames of its language, though they have no source. */
const STUB_NAMES: Partial<Record<Language, RegExp>> = {
  java: /^[^.]*$| /,
  javascript: /^V8::/,
  python: /^<interpreter trampoline>$/,
};
/** Standard libraries and installed packages, by where their source lies. */
const LIBRARY_FILES =
  /\/(?:site-packages|dist-packages|node_modules|vendor|gems|pkg\/mod|local\/go\/src|lib(?:64)?\/(?:python|ruby)[^/]*)\/|^node:|^<frozen |^$/;
/** The modules that are built into Python, and so have no folder. */
const FROZEN_FILES = /^(?:_\w+|abc|codecs|genericpath|io|os|posixpath|runpy|site|stat|zipimport)\.py$/;
/** A Java frame has no path and a Go frame's may be trimmed, so their libraries are known by name. */
const LIBRARY_NAMES: Partial<Record<Language, RegExp>> = {
  java: /^(?:javax?|jdk|sun|com\.sun|jakarta|kotlinx?|scala|reactor|io\.(?:netty|grpc)|org\.(?:apache|eclipse|hibernate|springframework)|com\.(?:fasterxml|google))\./,
  go: /^(?:runtime|internal|syscall|sync|os|io|bufio|net|time|reflect|encoding|crypto|compress|strings|strconv|bytes|fmt|sort|slices|regexp|math|database)[./]/,
};

/** The parts of a name that differ from one run or build to the next. */
const PASSING_PARTS: Partial<Record<Language, RegExp>> = {
  // These are the numbers and addresses of lambdas, of other hidden classes, and of generated proxies.
  java: /(?<=\$\$Lambda)\$\d+(?:\/\d+\b)?|[+/.](?:0x[\da-f]+|<hidden>)|(?<=\$Proxy|jdk\.proxy|Accessor)\d+(?=\.)|(?<=CGLIB\$\$)[\da-f]+/g,
  // These are Rust's hashes, and the marks of a compiler's copies of a function.
  native: /::h[\da-f]{16}$|\.(?:(?:isra|constprop|part|llvm|lto_priv|cold)\.\d+|cold$)| \[clone \.[\w.]+\]/g,
};

export interface ProfiledFunction {
  /** The same for all lines of the function, in any pod. */
  id: string;
  name: string;
  file: string;
  language: Language;
  /** False for a standard library, an installed package or the kernel, as far as names tell. */
  isApplication: boolean;
}

export interface ViewFrame extends Frame {
  /** The whole frame. This and all other text here is safe to print. */
  text: string;
  function: ProfiledFunction;
  /** True for a note such as `(stack too deep) [unwinder]`, which is no function. */
  isMarker: boolean;
  /** True for code that says little beside a source function: a runtime's own, or code with no name. */
  isRuntime: boolean;
}

export function baseName(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}

function functionOf({ name, file, language }: Frame): ProfiledFunction {
  const passing = PASSING_PARTS[language];
  // Each address in a function without a symbol has a name of its own, so they add up only by file.
  const steady = /^0x[\da-f]+$/.test(name) ? "(unnamed)" : passing ? name.replace(passing, "") : name;
  // These languages' names are unique in a program. Elsewhere two files may well have the same name and functions.
  const home = ["native", "java", "go"].includes(language) ? baseName(file) : file;
  const isLibrary = isSourceLanguage(language)
    ? (LIBRARY_NAMES[language]?.test(name) ?? false) || LIBRARY_FILES.test(file) || FROZEN_FILES.test(file)
    : language === "kernel" ||
      file === "unwinder" ||
      steady === "(unnamed)" ||
      RUNTIME_FILES.test(home) ||
      /\.so\b/.test(home);
  return { id: `${language}\n${steady}\n${home}`, name: steady, file, language, isApplication: !isLibrary };
}

function viewFrame(text: string): ViewFrame {
  const parsed = parseFrame(text);
  const safe = (part: string): string => printable(part.slice(0, MAX_PART_LENGTH));
  const frame = { ...parsed, name: safe(parsed.name), file: safe(parsed.file) };
  const own = functionOf(frame);
  const isNative = frame.language === "native";
  const isStub = /^(?:<shim>)?$/.test(frame.file) && (STUB_NAMES[frame.language]?.test(frame.name) ?? false);
  return {
    ...frame,
    text: printable(text),
    function: own,
    isMarker: isNative && frame.file === "unwinder",
    isRuntime: isNative ? own.name === "(unnamed)" || RUNTIME_FILES.test(baseName(frame.file)) : isStub,
  };
}

/** Reads stacks, and parses each distinct frame only once. */
export class FrameReader {
  readonly #frames = new Map<string, ViewFrame>();

  /** `stack` is the last value of a row's key. */
  read(stack: unknown): ViewFrame[] {
    if (this.#frames.size >= MAX_CACHED_FRAMES) this.#frames.clear();
    return (Array.isArray(stack) ? stack : []).map((value) => {
      const text = String(value);
      const known = this.#frames.get(text);
      if (known) return known;
      const frame = viewFrame(text);
      this.#frames.set(text, frame);
      return frame;
    });
  }
}

/**
 * Leaves out the frames that only serve a stack's source functions. These are the runtime's frames, and an
 * interpreter's callers and go-betweens. A stack with no source function, such as a collector's, stays whole.
 */
export function withoutRuntime(stack: ViewFrame[]): ViewFrame[] {
  const innermost = stack.findIndex(({ language, isRuntime }) => isSourceLanguage(language) && !isRuntime);
  if (innermost < 0) return stack;
  // Go's frames are machine code among other machine code, so its native callers are as much the program's own.
  const isInterpreted = stack[innermost]?.language !== "go";
  return stack.filter(
    ({ language, isRuntime, isMarker }, index) =>
      isMarker || !(isRuntime || (language === "native" && isInterpreted && index > innermost)),
  );
}
