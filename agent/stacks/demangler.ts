// Runs the Firefox profiler's demangler, which is cpp_demangle and rustc-demangle compiled to WebAssembly.
// A mangled name can refer back to its own parts, so a short one can stand for terabytes of text. The library has no
// limit for that. So each call has a deadline, and an instance that was interrupted is thrown away. The package's own
// bindings cannot replace their instance, which is why we call its exports ourselves.
import { readFileSync } from "node:fs";
import { type Context, createContext, Script } from "node:vm";
import { builtFile } from "../../base/installation.ts";

/** The longest real names take under a millisecond, once the code is compiled. */
const DEADLINE_MS = 50;
const MAX_ATTEMPTS = 4;
const MAX_TEXT_BYTES = 256 * 1024;
/** An instance's memory never shrinks. It starts at about 1 MiB. */
const MAX_MEMORY_BYTES = 4 * 1024 * 1024;
/** rustc-demangle puts these in the place of a part that it cannot read. */
const RUST_FAILURE = /\{(?:invalid syntax|recursion limit reached)\}/;

interface Exports {
  memory: { buffer: ArrayBuffer };
  __wbindgen_malloc(length: number, alignment: number): number;
  __wbindgen_free(pointer: number, length: number, alignment: number): void;
  /** Frees its input. */
  demangle_any(pointer: number, length: number): [pointer: number, length: number];
}

/** Node's type definitions leave this global out. */
declare const WebAssembly: {
  Module: new (bytes: Buffer) => object;
  Instance: new (module: object, imports: object) => { exports: Exports };
};

/** The library's one import sets up a table of JavaScript values, which `demangle_any` does not use. */
const IMPORTS = { "./index_bg.js": { __wbindgen_init_externref_table: () => undefined } };

export const TOO_COSTLY = Symbol("too costly");

function callLibrary(library: Exports, name: string): string | typeof TOO_COSTLY {
  const input = Buffer.from(name);
  const inputAt = library.__wbindgen_malloc(input.length, 1);
  input.copy(Buffer.from(library.memory.buffer, inputAt));
  const [at, length] = library.demangle_any(inputAt, input.length);
  const text =
    length > MAX_TEXT_BYTES ? TOO_COSTLY : Buffer.from(library.memory.buffer, at, length).toString();
  library.__wbindgen_free(at, length, 1);
  return text;
}

function threadMs(): number {
  const { user, system } = process.threadCpuUsage();
  return (user + system) / 1000;
}

class Demangler {
  readonly #module = new WebAssembly.Module(readFileSync(builtFile("demangle.wasm")));
  readonly #script = new Script("work()");
  #context: Context | undefined;
  #library: Exports | undefined;

  demangle(name: string, needsDeadline: boolean): string | typeof TOO_COSTLY {
    const startMs = threadMs();
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const library = this.#library ?? new WebAssembly.Instance(this.#module, IMPORTS).exports;
      this.#library = undefined;
      const work = (): string | typeof TOO_COSTLY => callLibrary(library, name);
      try {
        const text = needsDeadline ? this.#withDeadline(work) : work();
        if (library.memory.buffer.byteLength <= MAX_MEMORY_BYTES) this.#library = library;
        return text;
      } catch (error) {
        // On a busy node the deadline can pass while we wait for a CPU, which is no fault of the name.
        const isTimeout = (error as { code?: string }).code === "ERR_SCRIPT_EXECUTION_TIMEOUT";
        if (!isTimeout || threadMs() - startMs > DEADLINE_MS / 2) break;
      }
    }
    return TOO_COSTLY;
  }

  /** Running a script is Node's only way to put a deadline on synchronous code. */
  #withDeadline<Result>(work: () => Result): Result {
    this.#context ??= createContext();
    this.#context.work = work;
    try {
      return this.#script.runInContext(this.#context, { timeout: DEADLINE_MS }) as Result;
    } finally {
      this.#context.work = undefined;
    }
  }
}

let demangler: Demangler | undefined;

/**
 * Gives undefined if the library cannot read the name. The deadline costs a thread, which is thirty times the work
 * itself, so it may be left out for a name that is known to be a flat list of identifiers.
 */
export function demangle(name: string, needsDeadline = true): string | undefined | typeof TOO_COSTLY {
  demangler ??= new Demangler();
  const text = demangler.demangle(name, needsDeadline);
  // The library gives back what it cannot read, less the underscore in front.
  if (text === name.replace(/^_/, "")) return undefined;
  return text !== TOO_COSTLY && RUST_FAILURE.test(text) ? undefined : text;
}
