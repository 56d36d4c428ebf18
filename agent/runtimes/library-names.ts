import { RUNTIMES } from "./known-runtimes.ts";
import type { LibraryFiles } from "./runtime.ts";

/** The files that the library in a specifier stands for, such as `c` in p:c:malloc. An empty name means any file. */
export function filesOfLibrary(library: string): LibraryFiles {
  if (library === "") return { files: ["*"] };
  for (const runtime of RUNTIMES) {
    const files = runtime.filesOfLibrary(library);
    if (files) return files;
  }
  return { files: [library] };
}
