// What CPython's probes on functions and lines need, which changed with the interpreter of 3.11.
// Sources, in github.com/python/cpython: Python/ceval.c of 3.11, and issue 98894.
import { TraceError } from "../../../base/error.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import type { ProbeSetting } from "../probe-setting.ts";
import { FileData } from "./file-data.ts";
import { versionBySymbols } from "./version.ts";

/** Throws for a probe that would crash this release. */
export async function cpythonSetting(elf: ElfFile, name: string): Promise<ProbeSetting | undefined> {
  if (name !== "function__entry" && name !== "line") return undefined;
  const version = await versionBySymbols(new FileData(elf));
  if (version?.minor !== 11) return undefined;
  if (name === "function__entry")
    return { condition: "while python:line is probed too, or under sys.setprofile, as this is Python 3.11" };
  if (version.micro < 2) throw new TraceError("unsupported", `the probe can crash Python ${version.text}`);
  return undefined;
}
