import { log } from "../../base/service.ts";

const QUIET_MS = 10_000;
const warnedAtMs = new Map<string, number>();

/** Names a caller who lost something for holding the most. It does so rarely, or they could fill the log too. */
export function warnOfOverload(what: "connections" | "admission reviews" | "streams", caller: string): void {
  if (performance.now() - (warnedAtMs.get(what) ?? -QUIET_MS) < QUIET_MS) return;
  warnedAtMs.set(what, performance.now());
  log.warn({ caller }, `too many ${what}, so this caller's oldest are dropped`);
}
