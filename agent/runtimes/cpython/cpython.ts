// CPython, the usual Python interpreter.
import type { Runtime } from "../runtime.ts";

export const cpython: Runtime = {
  filesOfLibrary(library) {
    if (!/^python[\d.]*$/.test(library)) return undefined;
    // Some builds put the interpreter in the executable and others in libpython, and both names may end with a
    // version. The file that holds the interpreter is the file that exports Py_Initialize.
    return { files: [`${library}*`, `lib${library}*`], defines: ["Py_Initialize"] };
  },
};
