import { PRIVATE_NETWORK } from "./local-tracing.ts";
import { ROOT } from "./paths.ts";

export const TCP_WORKLOADS = `${ROOT}/test/workloads/tcp`;

/** The command for a script of test/workloads/tcp, in a network of its own. */
export const tcpWorkload = (name, ...args) => [
  ...PRIVATE_NETWORK,
  ...["/usr/bin/python3", "-S", "-B", `${TCP_WORKLOADS}/${name}.py`, ...args],
];

/** The first lines of some Python that uses test/workloads/tcp/common.py. */
export const WITH_TCP_HELPERS = `import sys
sys.dont_write_bytecode = True
sys.path.append("${TCP_WORKLOADS}")
from common import *`;

/** Puts trace-tcp's events in the words of the lines that lifecycles.py printed. */
export function asLifecycleLines(events, printed) {
  const ways = new Map(printed.map((line) => line.split(" ")).map(([port, way]) => [Number(port), way]));
  return events.map(({ data }) => {
    const [end, port] = ways.has(data.peerPort) ? ["client", data.peerPort] : ["server", data.localPort];
    const facts = [data.operation, data.error, data.sentBytes, data.receivedBytes];
    return [port, ways.get(port), end, ...facts.map((fact) => fact ?? "None")].join(" ");
  });
}

/** Puts top-tcp's rows in the words of the lines that transfers.py prints. */
export const asTransferLines = (summaries) =>
  summaries
    .flatMap(({ data }) => data.rows)
    .map(({ key, sums }) => [key[3], key[5], sums.sentBytes, sums.receivedBytes].join(" "));

/** Puts trace-tcp-retransmit's events in the words of the lines that losses.py prints. */
export const asLossLines = (events) =>
  [...Map.groupBy(events, ({ data }) => data.localPort)].map(([port, group]) => {
    const total = (field) => group.reduce((sum, { data }) => sum + data[field], 0);
    return `${port} ${total("segments")} ${total("bytes")}`;
  });
