// Collects what `make test-runtimes` has verified, from which scripts/write-runtime-table.ts writes trace-gc's table.
import { appendFileSync } from "node:fs";

/**
 * Call this once a build has passed. `build` names it, as in "conda-forge 21.0.10", and `variant` says how it was
 * changed or run, as in "stripped". `events` are the records that were judged.
 */
export function recordRow({ runtime, build, variant, source, events }) {
  const fields = new Set(
    events.flatMap(({ data }) => Object.keys(data).filter((name) => data[name] !== null)),
  );
  const row = { runtime, build, variant, source, events: events.length, fields: [...fields] };
  if (process.env.RUNTIME_ROWS) appendFileSync(process.env.RUNTIME_ROWS, `${JSON.stringify(row)}\n`);
}
