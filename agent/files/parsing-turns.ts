// A trace looks at its containers side by side, but holds the large parts of only one file at a time.
import { Serial } from "../../base/serial.ts";
import { afterListening } from "../../base/stall.ts";

/** A reader that has no more than this needs no turn. */
const SMALL_BYTES = 1024 * 1024;
/** A reader whose file system takes this long over one request lets the next go ahead. */
const PATIENCE_MS = 250;
/** Unless those that have been overtaken would then hold more than this. */
const MAX_OVERTAKEN_BYTES = 128 * 1024 * 1024;

export interface Reader extends Disposable {
  /** Makes one request for this many bytes, in turn if need be. */
  read<Result>(bytes: number, request: () => Promise<Result>): Promise<Result>;
}

export class ParsingTurns {
  readonly #turns = new Serial();
  #overtakenBytes = 0;

  /** Its turn, if it takes one, lasts until it is disposed of. */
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
