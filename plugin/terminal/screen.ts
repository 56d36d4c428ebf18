import { stripVTControlCharacters } from "node:util";
import { widthOf } from "./text-width.ts";
import { waiting } from "./waiting.ts";

/** The lines that the last `draw` put on the terminal. */
let shown: string[] = [];

/** Returns the escape sequence that removes the lines that are shown. */
function erase(): string {
  // If the terminal has become narrower since the lines were drawn, each line may now take several rows.
  const rowsOf = (line: string): number =>
    Math.ceil(widthOf(stripVTControlCharacters(line)) / process.stdout.columns) || 1;
  const up = `\r\x1b[${shown.reduce((rows, line) => rows + rowsOf(line), 0)}A`;
  // tmux copies the screen into its history when it is erased from the top left corner. So this erases from the
  // second column on, and then the first line.
  return shown.length > 0 ? `${up}\x1b[C\x1b[J\r\x1b[K` : "";
}

/** The area at the bottom of the terminal that is redrawn in place. Each line must fit the terminal's width. */
export const screen = {
  get isAvailable(): boolean {
    return process.stdout.isTTY && process.stdout.columns > 0 && process.env.TERM !== "dumb";
  },

  draw(lines: string[]): void {
    waiting.above(() => process.stdout.write(erase() + lines.map((line) => `${line}\n`).join("")));
    shown = lines;
  },

  /** Lets `write` print permanent output, and then draws the redrawn area again below that output. */
  above(write: () => void): void {
    const lines = shown;
    waiting.above(() => {
      if (lines.length > 0) screen.draw([]);
      write();
      if (lines.length > 0) screen.draw(lines);
    });
  },
};
