import { stripVTControlCharacters } from "node:util";
import { widthOf } from "./text-width.ts";

let shown: string[] = [];

function erase(): string {
  // A terminal that has become narrower has wrapped them.
  const rowsOf = (line: string): number =>
    Math.ceil(widthOf(stripVTControlCharacters(line)) / process.stdout.columns) || 1;
  return shown.length > 0 ? `\r\x1b[${shown.reduce((rows, line) => rows + rowsOf(line), 0)}A\x1b[J` : "";
}

/** The lines at the end of the terminal that are redrawn in place. Each must fit its width. */
export const screen = {
  get isAvailable(): boolean {
    return process.stdout.isTTY && process.stdout.columns > 0 && process.env.TERM !== "dumb";
  },

  draw(lines: string[]): void {
    process.stdout.write(erase() + lines.map((line) => `${line}\n`).join(""));
    shown = lines;
  },

  /** What `write` writes stays, and the lines move below it. */
  above(write: () => void): void {
    const lines = shown;
    if (lines.length > 0) screen.draw([]);
    write();
    if (lines.length > 0) screen.draw(lines);
  },
};
