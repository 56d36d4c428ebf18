import { printable } from "../../stream/escapes.ts";
import { screen } from "./screen.ts";

/** Writes a line for the user to stderr, so that stdout holds only results. Control characters are escaped. */
export function say(message: string): void {
  screen.above(() => process.stderr.write(`${printable(message)}\n`));
}
