// A workload whose execs are numbered, and the check that a stream accounts for each.
import { container, pod } from "./cluster.ts";

export const NUMBERED_TRACE = {
  gadget: "trace-exec",
  selector: { matchLabels: { numbered: "yes" } },
  filter: 'proc.comm == "true"',
};

export const numberedPod = (nodeName) =>
  pod(
    `on-${nodeName}`,
    [container("app", "n=0; while :; do n=$((n + 1)); /bin/true $n; sleep 0.1; done", "busybox")],
    {
      nodeName,
      labels: { numbered: "yes" },
    },
  );

/**
 * For one node with one such pod: its last number, the gaps stated, and each break in the numbers
 * that neither a gap nor a count of lost events explains.
 */
export function accountOf(records, node) {
  const account = { last: 0, gaps: 0, faults: [] };
  let excused = 0;
  for (const { type, data } of records.filter(({ k8s }) => k8s?.node === node)) {
    if (type === "lost") excused += data.count;
    if (data.reason === "Gap") [excused, account.gaps] = [Number.POSITIVE_INFINITY, account.gaps + 1];
    if (type !== "event") continue;
    const number = Number(data.args[1]);
    if (number <= account.last || number - account.last - 1 > excused)
      account.faults.push(`${number} after ${account.last}`);
    [account.last, excused] = [number, 0];
  }
  return account;
}
