// Implements tplist as a trace: it lists what can be probed in the selected containers, or in the kernel.

import { hasCode, messageOf } from "../../../base/error.ts";
import type { Reason } from "../../../base/reasons.ts";
import { Stall } from "../../../base/stall.ts";
import type { TracePlan } from "../../../catalogue/trace-plan.ts";
import type { Reach } from "../../../crds/trace.ts";
import type { Architecture } from "../../../probes/registers.ts";
import { TypeTable } from "../../../probes/types/type-table.ts";
import type { Listed } from "../../../stream/listings.ts";
import { notice, now, type Origin } from "../../../stream/records.ts";
import { type FileAccess, STALLED } from "../../files/file-access.ts";
import { type MappedFile, mappedFiles, openMappedFile } from "../../files/process-files.ts";
import { Tracefs } from "../../linux/bpf/tracefs.ts";
import { type ByteSource, ElfFile } from "../../linux/elf/elf-file.ts";
import { isNamed } from "../../runtimes/file-patterns.ts";
import { filesOfLibrary } from "../../runtimes/library-names.ts";
import type { Scope, Workload } from "../../trace/scope.ts";
import type { TraceFiles } from "../../trace/trace-files.ts";
import type { TraceLog } from "../../trace/trace-log.ts";
import { listFile, matchesQualified, type Query } from "./list-file.ts";

/** The most entries that a node lists, which is as many as the default replay buffer holds. */
const MAX_ENTRIES = 10_000;
/** The time limit for a listing in a cluster, where the CPU budget may slow it down. */
const TIME_LIMIT_MS = 60_000;

export function queryOf({ params, declarations }: TracePlan): Query {
  const types = new TypeTable(process.arch as Architecture, declarations);
  return { kind: params.kind as Query["kind"], pattern: String(params.pattern), types };
}

export function listTracepoints(pattern: string, reach: Reach): Listed[] {
  using tracefs = new Tracefs();
  return tracefs.names().flatMap((full) => {
    const [category = "", name = ""] = full.split(":");
    if ((reach === "namespace" && category !== "syscalls") || !matchesQualified(pattern, category, name))
      return [];
    const fields = tracefs.read(category, name).fields.map((field) => ({
      name: field.name,
      type: field.length === undefined ? field.type : `${field.type}[${field.length || ""}]`,
    }));
    return [{ kind: "tracepoint", category, name, fields } as const];
  });
}

interface Search {
  library: string;
  query: Query;
  /**
   * How many more entries may be listed, for all containers together. It is negative once some were left out.
   */
  room: number;
  signal: AbortSignal | undefined;
}

/** A file's entries, or why something cannot be read. */
type Result = Listed[] | { reason: Reason; message: string };

async function listFileOf(file: MappedFile, access: FileAccess, search: Search): Promise<Result | undefined> {
  await using opened = await openMappedFile(file, access);
  try {
    const list = async (source: ByteSource): Promise<Listed[]> =>
      search.room < 0 ? [] : listFile(await ElfFile.open(source), file.path, search.query);
    const entries = await opened?.parse(list, { signal: search.signal });
    if (!entries) return undefined;
    const kept = entries.slice(0, Math.max(0, search.room));
    search.room -= entries.length;
    return kept;
  } catch (error) {
    if (hasCode(error, "unavailable") || search.signal?.aborted) throw error;
    return { reason: "Unsupported", message: `cannot list ${file.path}: ${messageOf(error)}` };
  }
}

async function listWorkload(workload: Workload, access: FileAccess, search: Search): Promise<Result[]> {
  const [seen, results] = [new Set<string>(), [] as Result[]];
  try {
    for (const pid of workload.processes()) {
      for (const file of await mappedFiles(pid, access)) {
        search.signal?.throwIfAborted();
        if (search.room < 0) return results;
        if (seen.has(file.key) || !(await isNamed(filesOfLibrary(search.library), pid, file, access)))
          continue;
        const result = await listFileOf(file, access, search);
        if (!result) continue;
        seen.add(file.key);
        results.push(result);
      }
    }
    return results;
  } catch (error) {
    const late = `its listing is incomplete, as a node lists for at most ${TIME_LIMIT_MS / 1000}s; narrow the selection or name a library`;
    if (search.signal?.aborted) return [...results, { reason: "Gap", message: late }];
    const reason = error instanceof Stall ? STALLED : "Unsupported";
    return [...results, { reason, message: `its listing is incomplete: ${messageOf(error)}` }];
  }
}

export async function listScope(
  plan: TracePlan,
  scope: Scope,
  log: TraceLog,
  files: TraceFiles,
): Promise<void> {
  const search: Search = {
    library: String(plan.params.library),
    query: queryOf(plan),
    room: log.node ? MAX_ENTRIES : Number.POSITIVE_INFINITY,
    signal: log.node ? AbortSignal.timeout(TIME_LIMIT_MS) : undefined,
  };
  search.signal?.addEventListener("abort", () => files.stopWaiting());
  const add = (origin: Origin, result: Result): void => {
    if (!Array.isArray(result)) log.appendNotice(notice(log.gadget, origin, result.reason, result.message));
    else
      for (const data of result)
        log.appendListing({ type: "listing", time: now(), gadget: log.gadget, ...origin, data });
  };
  const workloads = scope.workloads().filter(({ alive }) => alive);
  if (search.query.kind !== "tracepoints") {
    // List the containers concurrently, so that unresponsive file systems cost one deadline in total.
    const found = await Promise.all(
      workloads.map(async (it) => (it.origin ? listWorkload(it, files.of(it), search) : [])),
    );
    for (const [index, { origin = {} }] of workloads.entries())
      for (const result of found[index] ?? []) add(origin, result);
  } else if (workloads.length > 0) {
    const entries = listTracepoints(search.query.pattern, plan.reach);
    add(log.origin, entries.slice(0, search.room));
    search.room -= entries.length;
  }
  if (search.room < 0)
    add(log.origin, {
      reason: "Gap",
      message: `a node lists only ${MAX_ENTRIES} entries; narrow the pattern`,
    });
}
