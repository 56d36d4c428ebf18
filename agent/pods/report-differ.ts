import type { NodeReport, ReportChange } from "../../crds/node-report.ts";

/** Most traces have nothing new on most nodes, so one connection is told only what has changed. */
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
