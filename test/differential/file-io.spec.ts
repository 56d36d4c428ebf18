// trace-io, trace-slow-io and top-file share one run of each program.
import { expect, it } from "vitest";
import { params } from "../support/local-tracing.ts";
import { differences } from "./support/differences.ts";
import { observe, PROGRAMS } from "./support/observe.ts";
import { descriptorOf, textOf } from "./support/strace.ts";
import { bytesOf, errorOf, transfersOf } from "./support/transfers.ts";

const DATA_BYTES = 64;
const GADGETS = {
  "trace-io": params({ maxBytes: DATA_BYTES }),
  "trace-slow-io": params({ minDuration: "0s" }),
  "top-file": [...params({ interval: "1h" }), "--top", "0"],
};

function ioDifferences({ events }, calls) {
  const transfers = transfersOf(calls);
  // strace decodes netlink's messages, and so does not give their bytes.
  const decoded = new Set(
    transfers
      .filter(({ call }) => call.args[1].includes("nlmsg_len="))
      .map(({ call, fd, bytes }) => `${[call.tid, fd, bytes]}`),
  );
  const rowOf = (tid, { operation, fd, path, bytes, error }, data) => [
    ...[tid, operation, fd, path, bytes, error],
    data && !decoded.has(`${[tid, fd, bytes]}`) ? data.toString("latin1") : null,
  ];
  return differences(
    events.map(({ proc, data }) => rowOf(proc.tid, data, data.data === null ? null : bytesOf(data.data))),
    transfers.map((it) => rowOf(it.call.tid, it, it.data?.subarray(0, Math.min(it.bytes, DATA_BYTES)))),
  );
}

/** The calls of trace-slow-io that move no bytes. */
function otherStorageCall(call) {
  const { name, args, returned, error } = call;
  if (/^(open|openat2?|creat)$/.test(name))
    return {
      operation: "open",
      path: error ? textOf(args[name.startsWith("openat") ? 1 : 0]) : descriptorOf(returned).target,
    };
  if (/^(fsync|fdatasync|sync_file_range|syncfs|fallocate)$/.test(name))
    return { operation: name === "fallocate" ? "allocate" : "sync", path: descriptorOf(args[0]).target };
  return undefined;
}

function slowIoDifferences({ events }, calls) {
  const shown = events.map(({ proc, data }) => [proc.tid, data.operation, data.path, data.bytes, data.error]);
  const others = calls.flatMap((call) => {
    const other = otherStorageCall(call);
    return other ? [{ ...other, call, bytes: null, error: errorOf(call) }] : [];
  });
  const made = [...transfersOf(calls).filter(({ isFile }) => isFile), ...others];
  return differences(
    shown,
    made.map(({ call, operation, path, bytes, error }) => [call.tid, operation, path, bytes, error]),
  );
}

/** Adds up `[path, count, read, written]` by path, as strace does not know threads' names. */
const byPath = (rows) =>
  Array.from(
    Map.groupBy(rows, ([path]) => path),
    ([path, same]) => [path, ...[1, 2, 3].map((column) => same.reduce((sum, row) => sum + row[column], 0))],
  );

function topFileDifferences({ summaries }, calls) {
  const shown = summaries
    .flatMap(({ data }) => data.rows)
    .map(({ key, count, sums }) => [key.at(-1), count, sums.readBytes, sums.writtenBytes]);
  const made = transfersOf(calls)
    .filter(({ isFile, bytes }) => isFile && bytes > 0)
    .map(({ operation, path, bytes }) => [
      path.length < 200 ? path : `...${path.slice(-196)}`,
      1,
      ...(operation === "read" ? [bytes, 0] : [0, bytes]),
    ]);
  return differences(byPath(shown), byPath(made));
}

it.each(PROGRAMS)("shows each read, write, open and sync that strace sees in %s", async (program) => {
  const { traces, calls } = await observe(program, GADGETS);
  expect({
    io: ioDifferences(traces["trace-io"], calls),
    slowIo: slowIoDifferences(traces["trace-slow-io"], calls),
    topFile: topFileDifferences(traces["top-file"], calls),
  }).toEqual({ io: [], slowIo: [], topFile: [] });
});
