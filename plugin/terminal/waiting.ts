// The line at the bottom of a terminal that says what a command is waiting for. It is written to stderr,
// rewritten as things change, and removed when the wait is over.
import { fstatSync } from "node:fs";
import { printable } from "../../stream/escapes.ts";
import { shorten, widthOf } from "./text-width.ts";

/** A long message wraps, since its end often gives the cause. Rows that have scrolled away cannot be erased. */
const MAX_ROWS = 4;

/** Several things can be awaited at once. The line shows the one that was mentioned last. */
export type Topic = "trace" | "gateway" | "busy server" | "last results";

const messages = new Map<Topic, string>();
/** The text that is on the terminal now, with the cursor after it. */
let shown = "";
let isHidden = false;

function erase(): void {
  if (!shown) return;
  process.stderr.write(`\r\x1b[K${"\x1b[A\x1b[K".repeat(waiting.rows - 1)}`);
  shown = "";
}

function draw(): void {
  const message = [...messages.values()].at(-1);
  if (message === undefined) return;
  const { columns, rows } = process.stderr;
  shown = shorten(printable(message), columns * Math.min(MAX_ROWS, rows || MAX_ROWS));
  process.stderr.write(shown);
}

export const waiting = {
  /** False in a pipeline, because the next program may write to the same terminal at any moment. */
  get isAvailable(): boolean {
    const { stdout, stderr } = process;
    if (!stderr.isTTY || !stderr.columns || process.env.TERM === "dumb") return false;
    const output = fstatSync(stdout.fd);
    return !output.isFIFO() && !output.isSocket();
  },

  /** How many rows the line takes at the terminal's present width. */
  get rows(): number {
    return shown ? Math.ceil(widthOf(shown) / process.stderr.columns) || 1 : 0;
  },

  show(topic: Topic, message: string): void {
    waiting.above(() => {
      messages.delete(topic);
      messages.set(topic, message);
    });
  },

  end(topic: Topic): void {
    if (messages.has(topic)) waiting.above(() => messages.delete(topic));
  },

  /** Ends every wait, and leaves the present message on the terminal as an ordinary line. */
  keep(): void {
    if (shown) process.stderr.write("\n");
    shown = "";
    messages.clear();
  },

  /** Lets `write` print to the terminal, and then shows the line again below what it printed. */
  above(write: () => void): void {
    if (isHidden) return write();
    erase();
    isHidden = true;
    try {
      write();
    } finally {
      isHidden = false;
      draw();
    }
  },
};
