// Keeps the pages of containers' files that were read last. A search of a table makes many small reads close to each
// other, and each would otherwise be a request to a helper process.
import type { ContainerFile } from "../files/container-file.ts";
import type { FileAccess } from "../files/file-access.ts";
import type { ByteSource } from "../linux/elf/elf-file.ts";

const PAGE_BYTES = 16 * 1024;
/** This makes 8 MiB, for all files together. */
const MAX_PAGES = 512;
const MAX_CACHED_READ_BYTES = 256 * 1024;

export class PageCache {
  /** By the file's number and the page's. The page that was used last comes last. */
  readonly #pages = new Map<string, Buffer>();
  /** Pages refer to their files by number, so that they keep no file alive. */
  readonly #numbers = new WeakMap<ContainerFile, number>();
  #fileCount = 0;

  /** A view of the file that reads missing pages on behalf of one container. Long reads are not kept. */
  sourceOf(file: ContainerFile, access: FileAccess): ByteSource {
    const number = this.#numbers.get(file) ?? this.#fileCount++;
    this.#numbers.set(file, number);
    const read = async (offset: number, length: number): Promise<Buffer> => {
      const end = Math.min(offset + length, file.size);
      if (end - offset > MAX_CACHED_READ_BYTES) return file.read(offset, end - offset, access);
      const pieces: Buffer[] = [];
      for (let start = offset - (offset % PAGE_BYTES); start < end; start += PAGE_BYTES) {
        const key = `${number}:${start}`;
        const page = this.#pages.get(key) ?? (await file.read(start, PAGE_BYTES, access));
        this.#keep(key, page);
        pieces.push(page.subarray(Math.max(0, offset - start), end - start));
      }
      return pieces.length === 1 && pieces[0] ? pieces[0] : Buffer.concat(pieces);
    };
    return { size: file.size, read };
  }

  #keep(key: string, page: Buffer): void {
    this.#pages.delete(key);
    this.#pages.set(key, page);
    if (this.#pages.size > MAX_PAGES) this.#pages.delete(this.#pages.keys().next().value ?? key);
  }
}
