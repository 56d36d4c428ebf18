import { printable } from "../../stream/escapes.ts";
import { screen } from "./screen.ts";

/** Tells the user something that is not a record. */
export function say(message: string): void {
  screen.above(() => process.stderr.write(`${printable(message)}\n`));
}
