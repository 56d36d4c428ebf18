import { execFileSync } from "node:child_process";
import { resolve } from "node:path";

export const ROOT = resolve(import.meta.dirname, "../..");
export const TRACEGADGET = `${ROOT}/bin/tracegadget`;

/** A program from test/workloads, built by `make fixtures`. */
export const workload = (name: string) => `${ROOT}/build/test/workloads/${name}`;

/** The unwinder, which `make check` does not build. A unit test that calls this joins the `binaries` project. */
export const unwinderProgram = () => `${ROOT}/build/unwinder`;

/** The folder of these packages of conda-forge, such as "openjdk=21.0.10". They are fetched if they are missing. */
export const conda = (...packages: string[]) =>
  execFileSync(`${ROOT}/test/workloads/fetch-conda`, packages, { encoding: "utf8" }).trim();

/** The folder of one kind of runtime that test/workloads/fetch-runtimes knows. It is fetched if it is missing. */
export const fetchedRuntimes = (kind: string) =>
  execFileSync(`${ROOT}/test/workloads/fetch-runtimes`, [kind], { encoding: "utf8" }).trim();
