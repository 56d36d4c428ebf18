import { closeSync, fstatSync, mkdtempSync, openSync, readSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { sleep } from "../../base/timing.ts";

const CHUNK = Buffer.alloc(4 * 1024 * 1024);

/** Where a tracer writes, so that nothing competes with it by reading. */
export class OutputFile implements Disposable {
  readonly fd: number;

  constructor() {
    const folder = mkdtempSync(join(tmpdir(), "tracegadget-bench-"));
    this.fd = openSync(join(folder, "output"), "a+");
    rmSync(folder, { recursive: true });
  }

  get size(): number {
    return fstatSync(this.fd).size;
  }

  /** How many events name the path. An event of trace-open has it twice, as `path` and as `fullPath`. */
  countOpens(path: string): number {
    return this.count(path) - this.count(`"fullPath":"${path}`);
  }

  count(text: string): number {
    let count = 0;
    for (let position = 0; ; position += CHUNK.length - text.length + 1) {
      const chunk = CHUNK.subarray(0, readSync(this.fd, CHUNK, 0, CHUNK.length, position));
      for (let at = chunk.indexOf(text); at >= 0; at = chunk.indexOf(text, at + 1)) count++;
      if (chunk.length < CHUNK.length) return count;
    }
  }

  /** Resolves with when it last grew, once it has stopped. */
  async settled(): Promise<number> {
    let [size, grewMs] = [this.size, performance.now()];
    while (performance.now() - grewMs < 500) {
      await sleep(10);
      if (this.size > size) [size, grewMs] = [this.size, performance.now()];
    }
    return grewMs;
  }

  [Symbol.dispose](): void {
    closeSync(this.fd);
  }
}
