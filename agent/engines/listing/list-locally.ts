// Implements tplist for this machine's kernel, or for a file on disk, which no process needs to have loaded.
import { readdirSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { machine } from "node:os";
import { delimiter, join } from "node:path";
import { hasCode, TraceError } from "../../../base/error.ts";
import type { TracePlan } from "../../../catalogue/trace-plan.ts";
import type { Listed } from "../../../stream/listings.ts";
import { ElfFile } from "../../linux/elf/elf-file.ts";
import { matchesName } from "../../runtimes/file-patterns.ts";
import { filesOfLibrary } from "../../runtimes/library-names.ts";
import { listFile } from "./list-file.ts";
import { listTracepoints, queryOf } from "./list-scope.ts";

const LIBRARY_FOLDERS = [`/usr/lib/${machine()}-linux-gnu`, "/usr/lib64", "/usr/local/lib", "/usr/lib"];

const isKind = (path: string, kind: "isFile" | "isDirectory"): boolean =>
  statSync(path, { throwIfNoEntry: false })?.[kind]() ?? false;

function candidatesFor(library: string): string[] {
  if (library.includes("/")) return [library];
  const programs = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, library));
  const libraries = filesOfLibrary(library).files.flatMap((pattern) =>
    LIBRARY_FOLDERS.filter((folder) => isKind(folder, "isDirectory")).flatMap((folder) =>
      readdirSync(folder).flatMap((name) => (matchesName(pattern, name) ? [join(folder, name)] : [])),
    ),
  );
  return [...programs, ...libraries];
}

export async function listLocally(plan: TracePlan): Promise<Listed[]> {
  const query = queryOf(plan);
  if (query.kind === "tracepoints") return listTracepoints(query.pattern, plan.reach);
  const library = String(plan.params.library);
  let fault = "no such program or library; give its path";
  let foundElf = false;
  // A name may also match a script, a linker script or a stub library, so use the first file that has
  // entries.
  for (const path of candidatesFor(library).filter((candidate) => isKind(candidate, "isFile"))) {
    await using handle = await open(path);
    try {
      const entries = await listFile(await ElfFile.read(handle), path, query);
      if (entries.length > 0) return entries;
      foundElf = true;
    } catch (error) {
      if (!hasCode(error, "malformed", "unsupported")) throw error;
      fault = error.message;
    }
  }
  if (foundElf) return [];
  throw new TraceError("invalid", `${library}: ${fault}`);
}
