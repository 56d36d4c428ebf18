import { LogReader } from "../../agent/trace/log-reader.ts";
import { Printer } from "../../plugin/output/printer.ts";

export function printRecords(log) {
  const printer = new Printer({ output: "json" });
  const send = (frame) => printer.print(frame);
  new LogReader(log, { follow: false, cursors: {} }, { send, isFull: () => false }).close();
  printer.close();
}
