// Loads the plugin's bundles as Node loads CommonJS, but with the bytecode that earlier runs have saved.
import { isAscii } from "node:buffer";
import { type BigIntStats, closeSync, fstatSync, openSync, readSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { Script } from "node:vm";
import { CodeCache } from "./code-cache.ts";

/** After a run this long, nobody notices the milliseconds that it takes to add the code which only this run needed. */
const LONG_RUN_SECONDS = 1;

const HEAD = "(function(exports,require,module,__filename,__dirname){";
const TAIL = "\n})";

type Module = { exports: unknown };
type Body = (...args: [Module["exports"], (id: string) => unknown, Module, string, string]) => void;

/** Different commands run different code, and a cache of all of it would take longer to load. */
export function kindOfRun(args: readonly string[]): string {
  const own = args.includes("--") ? args.slice(0, args.indexOf("--")) : args;
  const command = /^[a-z_]+$/.test(own[0] ?? "") ? own[0] : "";
  return [command, ...["--local", "--help", "-h"].filter((flag) => own.includes(flag))].join(" ");
}

/** One descriptor gives both the text and the file's identity, so that no rebuild can come between the two. */
function readAsFunction(path: string): { source: string; stats: BigIntStats } {
  const fd = openSync(path, "r");
  try {
    const stats = fstatSync(fd, { bigint: true });
    // The text is read into its place, since each copy or decoding of it takes milliseconds.
    const bytes = Buffer.allocUnsafe(HEAD.length + Number(stats.size) + TAIL.length);
    let end = bytes.write(HEAD);
    for (let got = 1; got > 0; end += got)
      got = readSync(fd, bytes, end, bytes.length - TAIL.length - end, null);
    const text = bytes.subarray(0, end + bytes.write(TAIL, end));
    return { source: text.toString(isAscii(text) ? "latin1" : "utf8"), stats };
  } finally {
    closeSync(fd);
  }
}

export class CachedLoader {
  readonly #cacheFolder: string;
  readonly #kindOfRun: string;
  readonly #modules = new Map<string, Module>();
  readonly #savers: (() => void)[] = [];

  constructor(cacheFolder: string, kind: string) {
    this.#cacheFolder = cacheFolder;
    this.#kindOfRun = kind;
    // A run that fails has usually ended before most of its code ran.
    process.once("exit", (code) => code === 0 && this.#savers.map((save) => save()));
  }

  load(path: string): unknown {
    const known = this.#modules.get(path);
    if (known) return known.exports;
    const module = { exports: {} };
    const requireOthers = createRequire(path);
    const require = (id: string): unknown =>
      /^\.\/.*\.cjs$/.test(id) ? this.load(join(dirname(path), id)) : requireOthers(id);
    (this.#compile(path).runInThisContext() as Body)(module.exports, require, module, path, dirname(path));
    this.#modules.set(path, module);
    return module.exports;
  }

  #compile(path: string): Script {
    const { source, stats } = readAsFunction(path);
    const cache = new CodeCache(this.#cacheFolder, this.#kindOfRun, path, stats);
    const cachedData = cache.read();
    const script = new Script(source, { filename: path, cachedData });
    const savedBytes = script.cachedDataRejected ? 0 : (cachedData?.length ?? 0);
    this.#savers.push(() => {
      if (savedBytes > 0 && process.uptime() < LONG_RUN_SECONDS) return;
      const code = script.createCachedData();
      // V8 drops the bytecode that a very long run has stopped using, and that is what the next start needs.
      if (code.length > 1.01 * savedBytes) cache.write(code);
    });
    return script;
  }
}
