import { execFileSync } from "node:child_process";
import { ROOT } from "./paths.ts";

const output = (program, ...args) => execFileSync(program, args, { encoding: "utf8" }).trim();
const fetched = (...suite) => `${output(`${ROOT}/scripts/fetch-bpftrace`, ...suite)}/bpftrace`;
const withVersion = (program) => [/\d+\.\d+/.exec(output(program, "--version"))[0], program];

/** Debian 12's, which is the oldest that is supported. */
export const OLDEST = "/usr/bin/bpftrace";
/** Debian 13's, which is the last whose output is read as JSON. */
export const LAST_WITH_JSON = fetched("trixie");
/** The one in the image. */
export const CURRENT = fetched();

/** The releases that every test of scripts runs on, as [version, program]. */
export const ENGINES = [OLDEST, CURRENT].map(withVersion);
