import type { Frame } from "../../stream/frames.ts";
import { MapMerger } from "../../stream/map-merger.ts";
import { RecordReader } from "../../stream/record-reader.ts";
import type { TraceRecord } from "../../stream/records.ts";
import { SummaryMerger } from "../../stream/summary-merger.ts";
import { type FrameSink, LogReader } from "../trace/log-reader.ts";
import type { TraceLog } from "../trace/trace-log.ts";

export interface RecordSink extends Omit<FrameSink, "send"> {
  /** Called once for each frame of the log, with the records that the frame completed. There may be none. */
  take(records: TraceRecord[], frame: Frame): void;
}

/**
 * Decodes the frames that are added to a trace's log from now on, and passes the records to an exporter. The
 * exporter has its own cursor like any other reader, so a slow destination delays no other reader.
 */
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
