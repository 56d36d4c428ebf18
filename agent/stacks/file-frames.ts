// Names places in the files that a trace's processes map, and says so when a file's symbols cannot be read.
import { hasCode, messageOf } from "../../base/error.ts";
import { notice } from "../../stream/records.ts";
import type { FileAccess } from "../files/file-access.ts";
import type { ByteSource } from "../linux/elf/elf-file.ts";
import type { Workload } from "../trace/scope.ts";
import type { TraceLog } from "../trace/trace-log.ts";
import { type DebugSearch, findDebugFile } from "./debug-files.ts";
import { rootLinkOf } from "./held-roots.ts";
import { type CodeFrame, NativeFrames, type Symbols, unnamedFrame } from "./native-frames.ts";
import type { FileInContainer, OpenFile, OpenFiles } from "./open-files.ts";
import { PageCache } from "./page-cache.ts";
import { type SourceFrames, SourceTables } from "./source-frames.ts";
import { readVdso, VDSO, type Vdso } from "./vdso.ts";

const MAX_NOTICES = 16;
const MAX_ROOTS_TRIED = 3;

/** On whose behalf a file is read. */
export interface Asker {
  /** Undefined once the container is no longer selected. */
  workload: Workload | undefined;
  pid: number;
  access: FileAccess;
}

function placed({ frames, offset }: SourceFrames, path: string, back: number): CodeFrame[] {
  return frames.map((frame, index) => ({
    ...frame,
    file: frame.language === "native" ? path : frame.file,
    offset: index === frames.length - 1 ? offset + back : undefined,
  }));
}

export class FileFrames {
  readonly #log: TraceLog;
  readonly #files: OpenFiles;
  readonly #sources = new SourceTables();
  readonly #pages = new PageCache();
  readonly #native = new NativeFrames();
  /** The paths about which there has been a notice. */
  readonly #reported = new Set<string>();
  #vdso: Promise<Vdso | undefined> | undefined;

  constructor(log: TraceLog, files: OpenFiles) {
    this.#log = log;
    this.#files = files;
  }

  /** Gives the frames at an offset in a file, innermost first. It throws only if a later try may succeed. */
  async at(known: FileInContainer, fileOffset: number, back: number, asker: Asker): Promise<CodeFrame[]> {
    const { open, path } = known;
    const report = (problem: string): void => this.report(asker.workload, path, problem);
    try {
      const source = await this.#sources.at(open.file, fileOffset - back, asker.access);
      if (source) return placed(source, path, back);
      const symbols = await this.#symbolsOf(open, asker, report);
      if (!symbols) return [unnamedFrame(fileOffset, path)];
      let debug: Symbols | undefined;
      const debugSymbols = async (): Promise<Symbols | undefined> =>
        (debug = await this.#debugSymbols(known, symbols, asker, report));
      const frame = await this.#native.at({ ...symbols, path, debugSymbols }, fileOffset, back);
      if (symbols.table.namer.hasRefused || debug?.table.namer.hasRefused)
        report("some of its names are too costly to demangle");
      return [frame];
    } catch (error) {
      if (hasCode(error, "unavailable")) throw error;
      report(messageOf(error));
      return [unnamedFrame(fileOffset, path)];
    }
  }

  async inVdso(offset: number, back: number): Promise<CodeFrame[]> {
    this.#vdso ??= readVdso().catch((error: unknown) => {
      this.report(undefined, VDSO, messageOf(error));
      return undefined;
    });
    const vdso = await this.#vdso;
    return [vdso ? await this.#native.at({ ...vdso, path: VDSO }, offset, back) : unnamedFrame(offset, VDSO)];
  }

  /** Gives one notice for each path, as the replicas of a pod would all give the same. */
  report(workload: Workload | undefined, path: string, problem: string): void {
    if (this.#reported.has(path) || this.#reported.size === MAX_NOTICES) return;
    this.#reported.add(path);
    const log = this.#log;
    const last =
      this.#reported.size === MAX_NOTICES ? `; after these ${MAX_NOTICES} files, no more are reported` : "";
    const message = `frames in ${path} may lack names: ${problem}${last}`;
    log.appendNotice(notice(log.gadget, workload?.origin ?? log.origin, "SymbolsUnreadable", message));
  }

  async #symbolsOf(
    open: OpenFile,
    { access }: Asker,
    report: (problem: string) => void,
  ): Promise<Symbols | undefined> {
    const { table, problem } = await this.#files.tableOf(open, access);
    if (problem) report(problem);
    const { file } = open;
    const uncached: ByteSource = { size: file.size, read: (at, length) => file.read(at, length, access) };
    return table && { table, source: this.#pages.sourceOf(file, access), uncached };
  }

  async #debugSymbols(
    known: FileInContainer,
    { table }: Symbols,
    asker: Asker,
    report: (problem: string) => void,
  ): Promise<Symbols | undefined> {
    const { links } = table;
    if (!links?.buildId && !links?.link) return undefined;
    if (known.debug === undefined || (known.debug !== "none" && !this.#files.use(known.debug.open))) {
      const program = { file: known.open.file, path: known.path, links };
      const { found, problem } = await this.#searchRoots(known, asker, (root) =>
        findDebugFile(program, root, asker.access),
      );
      if (problem) report(problem);
      known.debug = found ? { open: this.#files.adopt(found.file), path: found.path } : "none";
    }
    if (known.debug === "none") return undefined;
    const { open, path } = known.debug;
    return this.#symbolsOf(open, asker, (problem) => report(`in its debug file ${path}, ${problem}`));
  }

  /** Searches the root of the process or, if that has gone, of others in its container, and then the root that we hold. */
  async #searchRoots(
    known: FileInContainer,
    { workload, pid }: Asker,
    search: (root: string) => Promise<DebugSearch>,
  ): Promise<DebugSearch> {
    // Only its container shows that a pid has not gone to a stranger.
    const pids = workload?.processes() ?? [];
    let problem: string | undefined;
    for (const other of pids.includes(pid) ? [pid] : pids.slice(0, MAX_ROOTS_TRIED)) {
      const result = await search(rootLinkOf(other));
      if (result.found) return result;
      problem ??= result.problem;
    }
    const held = await (await known.root)?.use(search);
    return held?.found ? held : { problem: problem ?? held?.problem };
  }
}
