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
/** Native code that comes from no file. */
const NAMELESS_PLACES = new Set(["unknown", "jit", "loader", "vdso", "unwinder"]);

const isSourceLanguage = (word: string): word is SourceLanguage => Object.hasOwn(SOURCE_FILES, word);

function languageOf(sourceFile: string): SourceLanguage | undefined {
  return Object.keys(SOURCE_FILES)
    .filter(isSourceLanguage)
    .find((language) => SOURCE_FILES[language].test(sourceFile));
}

/** A place starts with its language only where the file and line do not show it, as in `python:/usr/bin/gunicorn:8`. */
export function formatFrame({ name, file, line, language }: Frame): string {
  const shortFile = file.slice(-MAX_PART_LENGTH);
  const isPlain = !isSourceLanguage(language) || (Boolean(line) && languageOf(shortFile) === language);
  const place = `${isPlain ? "" : `${language}:`}${shortFile}${line ? `:${line}` : ""}`;
  return `${name.slice(0, MAX_PART_LENGTH)} [${place}]`;
}

/** Reads any text, because a recording may come from another release. */
export function parseFrame(text: string): Frame {
  const [, name = text, place = ""] = /^(.*?) \[((?:[a-z]+:)?\/.*|[^[]*)\]$/s.exec(text) ?? [];
  const [, located = place, digits] = /^(.*):(\d{1,10})$/s.exec(place) ?? [];
  const line = digits === undefined ? undefined : Number(digits);
  const [, prefix = "", rest = ""] = /^([a-z]+):(.*)$/s.exec(located) ?? [];
  if (isSourceLanguage(prefix)) return { name, file: rest, line, language: prefix };
  const language = line === undefined ? undefined : languageOf(located);
  if (language) return { name, file: located, line, language };
  const isKernel = /^\w+$/.test(place) && !NAMELESS_PLACES.has(place);
  return { name, file: place, language: isKernel ? "kernel" : "native" };
}
