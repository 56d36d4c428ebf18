import type { NodeReport, ReportChange } from "../../crds/node-report.ts";
import { jsonBytes, pack } from "../../stream/pieces.ts";

/**
 * Splits a change into messages, because a node may have more traces than fit in one. The node's own fields
 * go in the first.
 */
export function splitChange({ traces, ...node }: ReportChange): ReportChange[] {
  const [first = {}, ...rest] = pack(Object.entries(traces), jsonBytes).map((some) =>
    Object.fromEntries(some),
  );
  return [{ ...node, traces: first }, ...rest.map((some) => ({ traces: some }))];
}

/**
 * Reduces each report to what has changed since the last report on one connection. Most traces have nothing
 * new on most nodes.
 */
export class ReportDiffer {
  #node = "";
  readonly #traces = new Map<string, string>();

  next({ traces, ...node }: NodeReport): ReportChange | undefined {
    const changed: ReportChange["traces"] = {};
    for (const uid of this.#traces.keys()) if (!traces[uid] && this.#traces.delete(uid)) changed[uid] = null;
    for (const [uid, report] of Object.entries(traces)) {
      const text = JSON.stringify(report);
      if (this.#traces.get(uid) !== text) changed[uid] = report;
      this.#traces.set(uid, text);
    }
    const wasNode = this.#node;
    this.#node = JSON.stringify(node);
    if (this.#node !== wasNode) return { ...node, traces: changed };
    return Object.keys(changed).length > 0 ? { traces: changed } : undefined;
  }
}
