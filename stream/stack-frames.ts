// The text of one frame in a stack: `function [place]`. The place is the file that holds the machine code or, where a
// runtime knows it, the source file and line. The agent writes this text, and the plugin's views read it.

/** The languages whose frames have a source file, each with the names of the files that are plainly its own. */
const SOURCE_FILES = {
  java: /\.(?:java|kt|scala|groovy|clj)$/,
  python: /\.py$|^<frozen /,
  javascript: /\.[cm]?[jt]sx?$|^node:/,
  go: /\.go$/,
  ruby: /\.rb$/,
  php: /\.php$/,
  perl: /\.p[lm]$/,
  dotnet: /\.dll$/,
  erlang: /\.(?:erl|exs?)$/,
  lua: /\.lua$/,
};

export type SourceLanguage = keyof typeof SOURCE_FILES;
export type Language = SourceLanguage | "native" | "kernel";

export interface Frame {
  name: string;
  /** For a native frame, the program or library. For a kernel frame, `kernel` or a module. It may be empty. */
  file: string;
  /** Only a source language's frames have a line. */
  line?: number;
  language: Language;
}

const MAX_PART_LENGTH = 400;
const LINE = /:(\d{1,10})$/;
/** Native code that comes from no file. */
const NAMELESS_PLACES = new Set(["unknown", "jit", "loader", "vdso", "unwinder"]);

export const isSourceLanguage = (word: string): word is SourceLanguage => Object.hasOwn(SOURCE_FILES, word);

function languageOf(sourceFile: string): SourceLanguage | undefined {
  return Object.keys(SOURCE_FILES)
    .filter(isSourceLanguage)
    .find((language) => SOURCE_FILES[language].test(sourceFile));
}

function parsePlace(place: string): Omit<Frame, "name"> {
  const prefix = /^([a-z]{2,10}):/.exec(place)?.[1] ?? "";
  if (prefix === "native" || prefix === "kernel")
    return { file: place.slice(prefix.length + 1), language: prefix };
  const isPrefixed = isSourceLanguage(prefix);
  const rest = isPrefixed ? place.slice(prefix.length + 1) : place;
  const [ending = "", digits] = LINE.exec(rest) ?? [];
  const file = rest.slice(0, rest.length - ending.length);
  const language = isPrefixed ? prefix : digits && languageOf(file);
  if (language) return { file, line: Number(digits) || undefined, language };
  const isKernel = /^\w+$/.test(place) && !NAMELESS_PLACES.has(place);
  return { file: place, language: isKernel ? "kernel" : "native" };
}

/** The index of the bracket that the text's last character closes, or -1. */
function openingBracket(text: string): number {
  let depth = 0;
  for (let at = text.length - 1; at >= 0; at--) {
    if (text[at] === "]") depth++;
    else if (text[at] === "[" && --depth === 0) return at;
  }
  return -1;
}

/**
 * A place starts with its language only where the file and line do not show it, as in `python:/usr/bin/gunicorn:8`.
 * Brackets in a file's name that do not pair up would hide where the place starts, so they are written as in a URL.
 */
export function formatFrame({ name, file, line, language }: Frame): string {
  const tail = file.slice(-MAX_PART_LENGTH);
  const shortFile = openingBracket(`[${tail}]`) === 0 ? tail : tail.replace(/[[\]]/g, encodeURIComponent);
  // Without a line of its own, a source file named `a:1` would be read as line 1 of `a`.
  const hasLine = isSourceLanguage(language) && (Boolean(line) || LINE.test(shortFile));
  const plain = hasLine ? `${shortFile}:${line ?? 0}` : shortFile;
  const read = parsePlace(plain);
  const isPlain = read.language === language && read.file === shortFile;
  return `${name.slice(0, MAX_PART_LENGTH)} [${isPlain ? "" : `${language}:`}${plain}]`;
}

/** Reads any text, in linear time, because a recording may come from another release. */
export function parseFrame(text: string): Frame {
  if (!text.endsWith("]")) return { name: text, file: "", language: "native" };
  const paired = openingBracket(text) - 1;
  // Release 0.1 wrote every path as it was, even with brackets that do not pair up.
  const start = text[paired] === " " ? paired : text.indexOf(" [/");
  if (start < 0) return { name: text, file: "", language: "native" };
  return { name: text.slice(0, start), ...parsePlace(text.slice(start + 2, -1)) };
}
