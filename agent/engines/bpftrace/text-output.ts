// Reads bpftrace's text output. From 0.24 on, its JSON output drops the spaces in keys (`std::erase` in
// src/output/json.cpp), so that "a b" and "ab" cannot be told apart. Text has no framing of its own, so the
// script is rewritten to put a random word, which no traced program can know, before each message.
import { randomBytes } from "node:crypto";
import type { MapUse } from "../../../probes/bpftrace/map-uses.ts";
import type { Framing } from "../../../probes/bpftrace/rewriting.ts";
import type { MapEntry } from "../../../stream/script-maps.ts";
import { type Message, type MessageReader, textOf } from "./messages.ts";
import { Splitter } from "./splitter.ts";
import { parseEntry } from "./text-maps.ts";

/** The character after the random word, which says what follows it. */
const [PRINTF, COMMAND, OTHER, MAP] = ["+", "!", ".", "_"];
/** Matches the end of a number, of stats or of a histogram. */
const VALUE_END = /(?:: -?\d+|total = -?\d+ \}|\|\n)\n/g;

export class TextReader implements MessageReader {
  readonly framing: Framing;
  readonly #word: string;
  /** Reads what an iterator prints, which bpftrace writes to standard output and not to its output file. */
  #iterated: TextReader | undefined;
  readonly #splitter: Splitter;
  readonly #useOf: (name: string) => MapUse;
  /** The entries so far of the map that is being printed. */
  #map: { kind: "map"; name: string; entries: MapEntry[] } | undefined;

  constructor(useOf: (name: string) => MapUse, word = `tg${randomBytes(8).toString("hex")}`) {
    this.#word = word;
    this.framing = {
      open: `@${word}${PRINTF}`,
      close: `@${word}${OTHER}`,
      command: `@${word}${COMMAND}`,
      mapPrefix: word + MAP,
    };
    this.#splitter = new Splitter(`@${word}`);
    this.#splitter.add(OTHER);
    this.#useOf = useOf;
  }

  read(bytes: string): Message[] {
    const pieces = this.#splitter.add(bytes);
    const { unfinished } = this.#splitter;
    // A call that a C macro hides has no mark after it, so its lines must not wait for the next one.
    if (unfinished.startsWith(OTHER) && unfinished.endsWith("\n")) {
      pieces.push(this.#splitter.takeUnfinished());
      this.#splitter.add(OTHER);
    }
    return pieces.flatMap((piece) => this.#readPiece(piece));
  }

  /** Reads a line of standard output. Gives nothing for the warnings that come before any iterator's lines. */
  readStandardLine(line: string): Message[] | undefined {
    if (line.startsWith(this.framing.open)) this.#iterated ??= new TextReader(this.#useOf, this.#word);
    return this.#iterated?.read(Buffer.from(`${line}\n`).toString("latin1"));
  }

  finish(): Message[] {
    return [
      ...(this.#iterated?.finish() ?? []),
      ...this.#readPiece(this.#splitter.takeUnfinished()),
      ...this.#endMap(),
    ];
  }

  #readPiece(piece: string): Message[] {
    if (piece.startsWith(MAP)) return this.#readEntry(textOf(piece.slice(1)));
    const type = piece.startsWith(PRINTF) ? "printf" : "other";
    const bytes = piece.startsWith(COMMAND) ? piece.slice(1).replace(/\n$/, "") : piece.slice(1);
    return bytes ? [...this.#endMap(), { kind: "text", type, bytes }] : this.#endMap();
  }

  #readEntry(text: string): Message[] {
    const name = `@${/^\w*/.exec(text)?.[0]}`;
    const ended = this.#map?.name === name ? [] : this.#endMap();
    // What another CPU prints can land between a map's last entry and the mark after it.
    const lastValue = Array.from(text.matchAll(VALUE_END)).at(-1);
    for (const end of new Set([text.length, lastValue ? lastValue.index + lastValue[0].length : 0])) {
      const entry = parseEntry(text.slice(name.length - 1, end), this.#useOf(name));
      if (!entry) continue;
      (this.#map ??= { kind: "map", name, entries: [] }).entries.push(entry);
      const bytes = Buffer.from(text.slice(end)).toString("latin1");
      return bytes ? [...ended, ...this.#readPiece(OTHER + bytes)] : ended;
    }
    return [...ended, { kind: "unreadable" }];
  }

  #endMap(): Message[] {
    const map = this.#map;
    this.#map = undefined;
    return map ? [map] : [];
  }
}
