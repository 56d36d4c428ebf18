import { LogReader } from "../../agent/trace/log-reader.ts";
import { RecordReader } from "../../stream/record-reader.ts";

export function printRecords(log) {
  const reader = new RecordReader();
  const send = (frame) => reader.read(frame).forEach((record) => console.log(JSON.stringify(record)));
  new LogReader(log, { follow: false, cursors: {} }, { send, isFull: () => false }).close();
}
