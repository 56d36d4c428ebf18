import type { Target } from "../../catalogue/manifest.ts";

/** Since glibc 2.34 these are empty shells, and musl never had them. */
const PARTS_OF_LIBC = ["pthread", "dl", "rt", "util", "anl"];

/** The files that a specifier's library stands for. */
export function filesOfLibrary(library: string): Pick<Target, "files" | "defines"> {
  if (library === "") return { files: ["*"] };
  if (PARTS_OF_LIBC.includes(library)) return { files: [library, "c"] };
  if (["java", "jvm", "hotspot"].includes(library)) return { files: ["libjvm.so"] };
  // The interpreter is in the executable or in a library, under a name with its version.
  if (/^python[\d.]*$/.test(library))
    return { files: [`${library}*`, `lib${library}*`], defines: ["Py_Initialize"] };
  return { files: [library] };
}
