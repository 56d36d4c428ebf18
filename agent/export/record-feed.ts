import type { Frame } from "../../stream/frames.ts";
import { MapMerger } from "../../stream/map-merger.ts";
import { RecordReader } from "../../stream/record-reader.ts";
import type { TraceRecord } from "../../stream/records.ts";
import { SummaryMerger } from "../../stream/summary-merger.ts";
import { type FrameSink, LogReader } from "../trace/log-reader.ts";
import type { TraceLog } from "../trace/trace-log.ts";

export interface RecordSink extends Omit<FrameSink, "send"> {
  /** `frame` is the one that completed the records. */
  take(records: TraceRecord[], frame: Frame): void;
}

/** Reads a log from its present end as one more reader, so that an exporter holds up nobody. */
export function feedRecords(log: TraceLog, sink: RecordSink): LogReader {
  const [reader, summaries, maps] = [new RecordReader(), new SummaryMerger(), new MapMerger()];
  const recordsOf = (frame: Frame): TraceRecord[] => {
    if (frame.kind === "summary") {
      summaries.add(reader.withPeerNames(frame.summary));
      return frame.summary.more ? [] : summaries.take().map((record) => ({ ...log.origin, ...record }));
    }
    if (frame.kind !== "map") return reader.read(frame);
    maps.add(frame.node, frame.print);
    return maps.take();
  };
  const send = (frame: Frame): void => sink.take(recordsOf(frame), frame);
  return new LogReader(log, { follow: true, cursors: { [log.node]: log.end } }, { ...sink, send });
}
