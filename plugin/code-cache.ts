// Keeps the bytecode that V8 has compiled for a file, so that later runs need not compile it again. Node's own cache is
// taken before a file runs, and so lacks nearly all of its functions. This one is taken when the process exits.
import {
  type BigIntStats,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { basename, join } from "node:path";
import { crc32 } from "node:zlib";

/** A file has up to about 2 MiB. */
export const MAX_CACHE_FILES = 64;
const CHECKSUM_BYTES = 4;

/** The saved bytecode of one source file, for one kind of run. Without it a run is only slower, so nothing here throws. */
export class CodeCache {
  readonly #folder: string;
  readonly #path: string;
  readonly #sourceChecksum: number;

  constructor(folder: string, kindOfRun: string, sourcePath: string, source: BigIntStats) {
    const key = crc32([sourcePath, kindOfRun, process.version, process.arch].join("\0"));
    this.#folder = folder;
    this.#path = join(folder, `${basename(sourcePath)}-${key.toString(16)}`);
    // V8 checks only the source's length. No edit, rebuild or copy leaves all of these as they were.
    this.#sourceChecksum = crc32([source.ino, source.size, source.mtimeNs, source.ctimeNs].join());
  }

  read(): Buffer | undefined {
    try {
      const bytes = readFileSync(this.#path);
      const code = bytes.subarray(0, -CHECKSUM_BYTES);
      // V8 would run damaged bytecode.
      return bytes.readUInt32LE(code.length) === crc32(code, this.#sourceChecksum) ? code : undefined;
    } catch {
      return undefined;
    }
  }

  write(code: Buffer): void {
    const checksum = Buffer.alloc(CHECKSUM_BYTES);
    checksum.writeUInt32LE(crc32(code, this.#sourceChecksum));
    const draft = `${this.#path}.${process.pid}`;
    try {
      mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
      this.#makeRoom();
      writeFileSync(draft, Buffer.concat([code, checksum]), { mode: 0o600 });
      renameSync(draft, this.#path);
    } catch {
      // The home folder may be read-only or full. A draft that is left counts as a file, and goes in its turn.
    }
  }

  #makeRoom(): void {
    const files = readdirSync(this.#folder).map((name) => {
      const path = join(this.#folder, name);
      return { path, writtenMs: statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0 };
    });
    const oldest = files.sort((a, b) => b.writtenMs - a.writtenMs).slice(MAX_CACHE_FILES - 1);
    for (const { path } of oldest) rmSync(path, { force: true });
  }
}
