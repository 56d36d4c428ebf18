// Tells which release of CPython a file is.
// Sources, in github.com/python/cpython: Include/patchlevel.h, and Misc/stable_abi.toml for when functions came.
import type { FileData } from "./file-data.ts";

const OLDEST_VERIFIED_MINOR = 6;
const NEWEST_VERIFIED_MINOR = 15;
const PRERELEASES: Record<number, string> = { 10: "a", 11: "b", 12: "rc" };
const FINAL_LEVEL = 15;

/** Py_Version came in 3.11. An older release is known by the newest of these functions that it has. */
const FIRST_FUNCTIONS: [minor: number, name: string][] = [
  [10, "PyModule_AddObjectRef"],
  [9, "PyThreadState_GetFrame"],
  [8, "Py_InitializeFromConfig"],
  [7, "PyContext_New"],
  [6, "PyOS_FSPath"],
];

export interface Version {
  text: string;
  minor: number;
  /** Zero where the file does not say. */
  micro: number;
  /** A prerelease is never verified, because its layouts may still change. */
  isVerified: boolean;
}

/** Decodes a PY_VERSION_HEX. */
export function versionOf(hex: number): Version {
  const [major, minor, micro, level] = [hex >>> 24, (hex >> 16) & 0xff, (hex >> 8) & 0xff, (hex >> 4) & 0xf];
  const suffix = level === FINAL_LEVEL ? "" : `${PRERELEASES[level] ?? "?"}${hex & 0xf}`;
  const isKnown = major === 3 && minor >= OLDEST_VERIFIED_MINOR && minor <= NEWEST_VERIFIED_MINOR;
  return { text: `${major}.${minor}.${micro}${suffix}`, minor, micro, isVerified: isKnown && !suffix };
}

export async function versionBySymbols(data: FileData): Promise<Version | undefined> {
  const hex = await data.word((await data.symbol("Py_Version"))?.address);
  if (hex !== undefined) return versionOf(hex);
  // A newer release has all of those functions too. This one came with Py_Version.
  if (await data.symbol("PyType_GetName")) return undefined;
  for (const [minor, name] of FIRST_FUNCTIONS) {
    if (await data.symbol(name)) return { text: `3.${minor}`, minor, micro: 0, isVerified: true };
  }
  return undefined;
}
