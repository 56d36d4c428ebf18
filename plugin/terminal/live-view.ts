import { stripVTControlCharacters } from "node:util";
import { screen } from "./screen.ts";
import { widthOf } from "./text-width.ts";
import { waiting } from "./waiting.ts";

function cutToWidth(line: string, width: number): string {
  const plain = stripVTControlCharacters(line);
  if (widthOf(plain) <= width) return line;
  let room = width - 1;
  const characters = Array.from(plain);
  return `${characters.filter((character) => (room -= widthOf(character)) >= 0).join("")}…`;
}

/** Replaces the previous view with these lines, cut to the terminal's width and height. */
export function showLive(lines: string[]): void {
  const { columns, rows } = process.stdout;
  const room = Math.max(2, rows - Math.max(1, waiting.rows));
  const kept =
    lines.length > room
      ? [...lines.slice(0, room - 1), `… no room for ${lines.length - room + 1} more lines`]
      : lines;
  screen.draw(kept.map((line) => cutToWidth(line, columns)));
}
