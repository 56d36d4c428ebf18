// Bounds the memory that parsing takes. A trace searches its containers concurrently, but reads the large
// parts of only one file at a time.
import { Serial } from "../../base/serial.ts";
import { afterListening } from "../../base/stall.ts";

/** A reader that reads no more than this in total needs no turn. */
const SMALL_BYTES = 1024 * 1024;
/**
 * A reader gives up its turn if one of its requests takes this long, so that a slow file system delays nobody
 * else.
 */
const PATIENCE_MS = 250;
/**
 * A slow reader keeps its turn if the readers that gave up theirs would then hold more than this in total.
 */
const MAX_OVERTAKEN_BYTES = 128 * 1024 * 1024;

export interface Reader extends Disposable {
  /** Makes one request for this many bytes, in turn if need be. */
  read<Result>(bytes: number, request: () => Promise<Result>): Promise<Result>;
}

export class ParsingTurns {
  readonly #turns = new Serial();
  #overtakenBytes = 0;

  /** Creates a reader for one file. Dispose of the reader to end its turn. */
  reader(): Reader {
    let [heldBytes, overtakenBytes, isOver] = [0, 0, false];
    let turn: Promise<void> | undefined;
    let pass: (() => void) | undefined;
    const takeTurn = (): Promise<void> =>
      new Promise((begin) => {
        void this.#turns.run(() => {
          begin();
          return isOver ? undefined : new Promise<void>((end) => (pass = end));
        });
      });
    const giveWay = (): void => {
      if (!pass || this.#overtakenBytes - overtakenBytes + heldBytes > MAX_OVERTAKEN_BYTES) return;
      this.#overtakenBytes += heldBytes - overtakenBytes;
      overtakenBytes = heldBytes;
      pass();
      [turn, pass] = [undefined, undefined];
    };
    return {
      async read(bytes, request) {
        if (heldBytes + bytes > SMALL_BYTES) await (turn ??= takeTurn());
        heldBytes += bytes;
        return request().finally(afterListening(PATIENCE_MS, giveWay));
      },
      [Symbol.dispose]: () => {
        isOver = true;
        this.#overtakenBytes -= overtakenBytes;
        pass?.();
        pass = undefined;
      },
    };
  }
}
