// What a stream's reader should know beside the events: what it is waiting for, and which nodes are missing.
import type { Reason } from "../../base/reasons.ts";
import { programName } from "../../crds/spec.ts";
import { missingNodes } from "../../crds/status.ts";
import { currentStatus, type Trace } from "../../crds/trace.ts";
import { type NoticeRecord, notice } from "../../stream/records.ts";

export class StatusNotices {
  #lastHeadline = "";
  /** The message last given for each node that is not tracing. */
  readonly #troubledNodes = new Map<string, string>();
  /** The nodes whose events this reader's gateway cannot read, whatever status says. */
  readonly #unreachableNodes = new Set<string>();

  /** A notice that the node cannot be read, unless the reader knows that already. */
  unreachable(trace: Trace, node: string, cause: string): NoticeRecord[] {
    if (this.#unreachableNodes.has(node)) return [];
    this.#unreachableNodes.add(node);
    const message = `cannot read this node's events: ${cause}`;
    return [notice(programName(trace.spec), { k8s: { node } }, "NodeUnreachable", message)];
  }

  /** A notice that the node is back, if it was away. */
  reached(trace: Trace, node: string): NoticeRecord[] {
    return this.#unreachableNodes.delete(node) ? this.#recovery(trace, node) : [];
  }

  /** A node is back once status and the gateway's own connection agree on that. */
  #recovery({ spec }: Trace, node: string): NoticeRecord[] {
    if (this.#troubledNodes.has(node) || this.#unreachableNodes.has(node)) return [];
    return [
      notice(programName(spec), { k8s: { node } }, "NodeRecovered", "no longer missing from the trace"),
    ];
  }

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
      notices.push(...this.#recovery(trace, node));
    }
    return notices;
  }
}
