import { resolve } from "node:path";

export const ROOT = resolve(import.meta.dirname, "../..");
export const TRACEGADGET = `${ROOT}/bin/tracegadget`;

/** A program from test/workloads, built by `make fixtures`. */
export const workload = (name) => `${ROOT}/build/test/workloads/${name}`;
