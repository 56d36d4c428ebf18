import { log } from "../../base/service.ts";

const QUIET_MS = 10_000;
const warnedAtMs = new Map<string, number>();

/**
 * Logs the caller whose requests are being dropped for holding the most. The warning is rate-limited, so that
 * the caller cannot flood the log as well.
 */
export function warnOfOverload(what: "connections" | "admission reviews" | "streams", caller: string): void {
  if (performance.now() - (warnedAtMs.get(what) ?? -QUIET_MS) < QUIET_MS) return;
  warnedAtMs.set(what, performance.now());
  log.warn({ caller }, `too many ${what}, so this caller's oldest are dropped`);
}
