// The C library, which is glibc or musl.
import type { Runtime } from "../runtime.ts";

/** Since glibc 2.34 the functions of these libraries are in libc itself. In musl they always were. */
const MERGED_INTO_LIBC = ["pthread", "dl", "rt", "util", "anl"];

export const libc: Runtime = {
  filesOfLibrary: (library) => (MERGED_INTO_LIBC.includes(library) ? { files: [library, "c"] } : undefined),
  // musl's C library is also its dynamic loader, so processes map it under the loader's name.
  isAliasOf: (stem, fileName) => stem === "libc" && /^(?:ld-musl-|libc\.musl-)/.test(fileName),
};
