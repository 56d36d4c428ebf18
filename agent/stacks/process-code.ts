import { basename } from "node:path";
import { liveStatFields, type MappedFile, mappedFiles } from "../files/process-files.ts";
import type { ReportedCode } from "../files/reported-code.ts";
import { liveThread } from "../linux/process/threads.ts";
import type { Workload } from "../trace/scope.ts";
import type { TraceFiles } from "../trace/trace-files.ts";
import {
  AddressSpaces,
  ANY_LAYOUT,
  layoutIdOf,
  type Region,
  type Space,
  type SpaceKey,
} from "./address-spaces.ts";
import { rootLinkOf } from "./held-roots.ts";
import type { FileInContainer, OpenFiles } from "./open-files.ts";
import { vdsoRegion } from "./vdso.ts";

/** The most files to open for one process before any of its addresses needs them. */
const MAX_OPENED_AHEAD = 128;
const MAX_VDSO_READS_PER_SECOND = 50;
/** Stands for the name of a program's loader, such as ld-linux-x86-64.so.2, which the kernel's report leaves out. */
const LOADER = "/loader";
/** musl's loader is its C library, and on Debian only a link to it has the loader's name. */
const LOADER_NAME = /^ld|^libc\.(?:so$|musl)/;

function identityOf(workload: Workload, inode: bigint | string, name: string): string {
  return `${workload.id} ${inode} ${name}`;
}

function identitiesOf(workload: Workload, { key, path }: MappedFile): [string, ...string[]] {
  const [inode, name] = [key.slice(key.lastIndexOf(":") + 1), basename(path)];
  return [
    identityOf(workload, inode, name),
    ...(LOADER_NAME.test(name) ? [identityOf(workload, inode, LOADER)] : []),
  ];
}

/** Learns which files a trace's processes map, and opens those files while they can still be reached. */
export class ProcessCode {
  readonly spaces = new AddressSpaces();
  readonly #containerFiles: TraceFiles;
  readonly #files: OpenFiles;
  #vdsoReads = { second: 0, count: 0 };

  constructor(containerFiles: TraceFiles, files: OpenFiles) {
    this.#containerFiles = containerFiles;
    this.#files = files;
  }

  /** Takes note of a process that was running already. It may exit, or fork, before any of its addresses is named. */
  async onProcess(workload: Workload, pid: number): Promise<void> {
    if (this.spaces.hasSpareRoom) await this.#list(workload, pid, () => !this.#files.isFull);
  }

  /** Takes note of a new mapping at once. If its file is not open yet, the result is a function that opens it. */
  onMapping(workload: Workload, code: ReportedCode): (() => Promise<void>) | undefined {
    const { pid, layoutId, range, loader, fileName } = code;
    const identity = identityOf(workload, code.inode, fileName);
    const open = this.#files.get(identity)?.open;
    if (open && open.file.size !== code.size) this.#files.discard(open);
    const reported = this.#files.get(identity) ? undefined : code;
    const regions: Region[] = [{ range, identity, path: code.path || fileName, reported }];
    if (loader)
      regions.push({
        range: loader.range,
        identity: identityOf(workload, loader.inode, LOADER),
        path: "loader",
      });
    const key = { workloadId: workload.id, pid, layoutId };
    this.spaces.add(key, regions);
    if (regions.every((region) => this.#files.get(region.identity))) {
      if (code.byExec) this.#findVdso(workload, key);
      return undefined;
    }
    return async () => {
      for (const region of regions) await this.open(workload, key, region);
      if (code.byExec) this.#findVdso(workload, key);
    };
  }

  /** No report tells of the vDSO, so a new program is asked before it can exit. In a storm of execs only some are. */
  #findVdso(workload: Workload, key: SpaceKey): void {
    const second = Math.floor(performance.now() / 1000);
    if (this.#vdsoReads.second !== second) this.#vdsoReads = { second, count: 0 };
    if (this.#vdsoReads.count++ >= MAX_VDSO_READS_PER_SECOND) return;
    vdsoRegion(key.pid, this.#containerFiles.of(workload)).then(
      (region) => region && this.spaces.add(key, [region]),
      () => undefined,
    );
  }

  /** Reads a process's own list of its code, if it still runs the program in which an address was seen. */
  async list(workload: Workload, space: Space): Promise<void> {
    const { pid, layoutId } = space;
    // With no layout to go by, only its container shows that the pid has not gone to a stranger.
    if (layoutId === ANY_LAYOUT && !workload.processes().includes(pid)) return;
    if (await this.#list(workload, pid, () => true, layoutId)) space.isListed = true;
  }

  async #list(
    workload: Workload,
    pid: number,
    mayOpen: () => boolean,
    wanted = ANY_LAYOUT,
  ): Promise<boolean> {
    const access = this.#containerFiles.of(workload);
    const before = await this.#layoutOf(workload, pid);
    if (before === undefined || (wanted !== ANY_LAYOUT && before !== wanted)) return false;
    const files = await mappedFiles(pid, access);
    const vdso = await vdsoRegion(pid, access);
    const layoutId = await this.#layoutOf(workload, pid);
    if (layoutId !== before) return false;
    const regions = files.map(
      (mapped): Region => ({
        range: mapped.range,
        path: mapped.path,
        identity: identitiesOf(workload, mapped)[0],
      }),
    );
    this.spaces.add({ workloadId: workload.id, pid, layoutId }, regions.concat(vdso ?? [])).isListed = true;
    const holdRoot = this.#rootHolder(workload, rootLinkOf(pid));
    for (const mapped of files.slice(0, MAX_OPENED_AHEAD))
      if (mayOpen()) await this.#files.open(identitiesOf(workload, mapped), mapped, access, holdRoot);
    return true;
  }

  /** Opens a region's file through its process or, failing that, at its path. */
  async open(workload: Workload, { pid, layoutId }: SpaceKey, region: Region): Promise<void> {
    const isOpen = (): boolean => this.#files.get(region.identity) !== undefined;
    if (isOpen()) return;
    const access = this.#containerFiles.of(workload);
    // The kernel's link to a range leads to whatever is mapped there now.
    const current = await this.#layoutOf(workload, pid);
    if (current && (current === layoutId || layoutId === ANY_LAYOUT)) {
      const mapped = (await mappedFiles(pid, access)).find(({ range }) => range.start === region.range.start);
      const identities: string[] = mapped ? identitiesOf(workload, mapped) : [];
      // Some file systems, such as overlayfs on older kernels, give a file another inode number in /proc.
      const isSame =
        identities.includes(region.identity) || basename(mapped?.path ?? "") === basename(region.path);
      const holdRoot = this.#rootHolder(workload, rootLinkOf(pid));
      if (mapped && isSame)
        await this.#files.open([region.identity, ...identities], mapped, access, holdRoot);
    }
    const found =
      region.reported && !isOpen() && (await this.#containerFiles.findByPath(workload, region.reported));
    if (found)
      await this.#files.open([region.identity], found, access, this.#rootHolder(workload, found.link));
  }

  /** Gives a function that holds a root open, and does so only once. */
  #rootHolder(workload: Workload, link: string): () => FileInContainer["root"] {
    let root: FileInContainer["root"] | undefined;
    return () => (root ??= this.#files.roots.hold(workload.id, link, this.#containerFiles.of(workload)));
  }

  async #layoutOf(workload: Workload, pid: number): Promise<number | undefined> {
    if (liveThread(pid) === undefined) return undefined;
    const fields = await liveStatFields(pid, this.#containerFiles.of(workload));
    return fields && layoutIdOf(fields);
  }
}
