// What a stream's reader should know from status: what it is waiting for, and which nodes are missing.
import type { Reason } from "../../base/reasons.ts";
import { programName } from "../../crds/spec.ts";
import { missingNodes } from "../../crds/status.ts";
import { currentStatus, type Trace } from "../../crds/trace.ts";
import { type NoticeRecord, notice } from "../../stream/records.ts";

export class StatusNotices {
  #lastHeadline = "";
  /** The message last given for each node that is not tracing. */
  readonly #troubledNodes = new Map<string, string>();

  /** The notices that are new since the last call. */
  next(trace: Trace): NoticeRecord[] {
    const gadget = programName(trace.spec);
    const status = currentStatus(trace);
    const ready = status?.conditions.find(({ type }) => type === "Ready");
    const notices: NoticeRecord[] = [];
    const headline = (key: string, reason: Reason, message: string): void => {
      if (key !== this.#lastHeadline) notices.push(notice(gadget, {}, reason, message));
      this.#lastHeadline = key;
    };
    if (!status || !ready) {
      if (!trace.status) headline("new", "Pending", "waiting for the operator to start the trace");
      return notices;
    }
    if (status.phase === "Pending" || status.phase === "Suspended")
      headline(ready.message, status.phase, ready.message);
    else if (ready.status === "True") headline(ready.reason, "Ready", ready.message);
    else if (status.phase === "Degraded")
      headline(ready.reason, "NotReady", `nothing selected can be traced: ${ready.message}`);
    if (status.phase !== "Running" && status.phase !== "Degraded") return notices;

    // Agents name their own containers' problems.
    const problems = missingNodes(status.problems);
    for (const { node, reason, message } of problems) {
      if (this.#troubledNodes.get(node) !== message)
        notices.push(notice(gadget, { k8s: { node } }, reason, `not tracing: ${message}`));
      this.#troubledNodes.set(node, message);
    }
    for (const node of this.#troubledNodes.keys()) {
      if (problems.some((problem) => problem.node === node)) continue;
      this.#troubledNodes.delete(node);
      notices.push(notice(gadget, { k8s: { node } }, "NodeRecovered", "no longer missing from the trace"));
    }
    return notices;
  }
}
