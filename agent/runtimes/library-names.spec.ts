import { expect, it } from "vitest";
import { filesOfLibrary } from "./library-names.ts";

it.each([
  ["", { files: ["*"] }],
  ["java", { files: ["libjvm.so"] }],
  ["pthread", { files: ["pthread", "c"] }],
  ["python3.12", { files: ["python3.12*", "libpython3.12*"], defines: ["Py_Initialize"] }],
  ["pythonic", { files: ["pythonic"] }],
])("finds the files of the library %j", (library, files) => expect(filesOfLibrary(library)).toEqual(files));
