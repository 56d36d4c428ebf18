import { execFileSync } from "node:child_process";
import { ROOT } from "./paths.ts";

const NEWER = execFileSync(`${ROOT}/test/kernel/fetch-newer-bpftrace`, { encoding: "utf8" }).trim();

/** Each release of bpftrace that is tested, as [version, program]. */
export const ENGINES = Object.entries({ "0.17": "/usr/bin/bpftrace", "0.23": NEWER });
