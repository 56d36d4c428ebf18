// Implements just enough of rtnetlink to list interfaces and add tc filters:
// https://man7.org/linux/man-pages/man7/rtnetlink.7.html
import { closeSync, readSync, writeSync } from "node:fs";
import { getSystemErrorName } from "node:util";
import { native } from "../native/native.ts";

const HEADER_BYTES = 16;
const [ERROR, DONE] = [2, 3];
export const FLAGS = { request: 1, acknowledge: 4, echo: 8, dump: 0x300, createNew: 0x600 } as const;

export function words(...values: number[]): Buffer {
  return Buffer.from(Uint32Array.from(values).buffer);
}

const aligned = (size: number): number => (size + 3) & ~3;

export function attribute(type: number, ...content: (Buffer | string)[]): Buffer {
  const body = Buffer.concat(
    content.map((part) => (typeof part === "string" ? Buffer.from(`${part}\0`) : part)),
  );
  return Buffer.concat([words((4 + body.length) | (type << 16)), body], 4 + aligned(body.length));
}

/** A netlink socket inside the network namespace that `networkFd` refers to. */
export class RouteSocket {
  readonly #fd: number;

  constructor(networkFd: number) {
    this.#fd = native.routeSocket(networkFd);
  }

  /**
   * Sends a request and returns the bodies of the replies. The kernel replies during the write, so no read
   * blocks.
   */
  request(type: number, flags: number, ...content: Buffer[]): Buffer[] {
    const body = Buffer.concat(content);
    const allFlags = flags | FLAGS.request | (flags === FLAGS.dump ? 0 : FLAGS.acknowledge);
    writeSync(
      this.#fd,
      Buffer.concat([words(HEADER_BYTES + body.length, type | (allFlags << 16), 0, 0), body]),
    );
    const answers: Buffer[] = [];
    for (;;) {
      const packet = Buffer.alloc(64 * 1024);
      const size = readSync(this.#fd, packet);
      for (let at = 0; at < size; at += aligned(packet.readUInt32LE(at))) {
        const answer = packet.subarray(at + HEADER_BYTES, at + packet.readUInt32LE(at));
        if (![ERROR, DONE].includes(packet.readUInt16LE(at + 4))) answers.push(answer);
        else if (answer.readInt32LE(0) === 0) return answers;
        else {
          const code = getSystemErrorName(answer.readInt32LE(0));
          throw Object.assign(new Error(`netlink answered ${code}`), { code });
        }
      }
    }
  }

  [Symbol.dispose](): void {
    closeSync(this.#fd);
  }
}
