import { printable } from "../../stream/escapes.ts";
import { screen } from "./screen.ts";
import { type Topic, waiting } from "./waiting.ts";

/** Writes a line for the user to stderr, so that stdout holds only results. Control characters are escaped. */
export function say(message: string): void {
  screen.above(() => process.stderr.write(`${printable(message)}\n`));
}

/**
 * Says what the command is waiting for: in a terminal on one line that updates, and elsewhere on a plain line.
 * Call it with no message when the wait is over.
 */
export function sayWaiting(topic: Topic, message: string | undefined): void {
  if (message === undefined) waiting.end(topic);
  else if (waiting.isAvailable) waiting.show(topic, message);
  else say(message);
}
