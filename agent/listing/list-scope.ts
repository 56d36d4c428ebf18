// tplist: what can be probed in the selected containers, or in the kernel.
import { hasCode } from "../../base/error.ts";
import type { TracePlan } from "../../catalogue/trace-plan.ts";
import type { Reach } from "../../crds/trace.ts";
import type { Architecture } from "../../probes/registers.ts";
import { TypeTable } from "../../probes/types/type-table.ts";
import type { Listed } from "../../stream/listings.ts";
import { notice, now, type Origin } from "../../stream/records.ts";
import { filesOfLibrary } from "../ad-hoc/library-names.ts";
import { Tracefs } from "../bpf/tracefs.ts";
import { ElfFile } from "../elf/elf-file.ts";
import type { Scope, Workload } from "../trace/scope.ts";
import type { TraceLog } from "../trace/trace-log.ts";
import { isNamed } from "../uprobes/file-patterns.ts";
import { mappedFiles, openMappedFile } from "../uprobes/process-files.ts";
import { listFile, matchesQualified, type Query } from "./list-file.ts";

/** As many as the default replay buffer holds. */
const MAX_ENTRIES = 10_000;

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

/** Gives each file's entries, or why it cannot be read. */
async function* listWorkload(
  workload: Workload,
  library: string,
  query: Query,
): AsyncGenerator<Listed[] | string> {
  const seen = new Set<string>();
  for (const pid of workload.processes()) {
    for (const file of await mappedFiles(pid)) {
      if (seen.has(file.key) || !(await isNamed(filesOfLibrary(library), pid, file))) continue;
      await using handle = await openMappedFile(file);
      if (!handle) continue;
      seen.add(file.key);
      try {
        yield await listFile(await ElfFile.read(handle), file.path, query);
      } catch (error) {
        if (!hasCode(error, "malformed", "unsupported")) throw error;
        yield `cannot list ${file.path}: ${error.message}`;
      }
    }
  }
}

export async function listScope(plan: TracePlan, scope: Scope, log: TraceLog): Promise<void> {
  const query = queryOf(plan);
  let room = log.node ? MAX_ENTRIES : Number.POSITIVE_INFINITY;
  const add = (origin: Origin, entries: Listed[]): void => {
    for (const data of entries.slice(0, room))
      log.appendListing({ type: "listing", time: now(), gadget: log.gadget, ...origin, data });
    room -= entries.length;
    if (room < 0)
      log.appendNotice(
        notice(log.gadget, log.origin, "Gap", `a node lists only ${MAX_ENTRIES} entries; narrow the pattern`),
      );
  };
  const workloads = scope.workloads().filter(({ alive }) => alive);
  if (query.kind === "tracepoints") {
    if (workloads.length > 0) add(log.origin, listTracepoints(query.pattern, plan.reach));
    return;
  }
  for (const workload of workloads) {
    const { origin } = workload;
    if (!origin) continue;
    for await (const result of listWorkload(workload, String(plan.params.library), query)) {
      if (typeof result === "string") log.appendNotice(notice(log.gadget, origin, "Unsupported", result));
      else add(origin, result);
      if (room < 0) return;
    }
  }
}
