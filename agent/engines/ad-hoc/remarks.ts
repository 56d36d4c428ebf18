// Generated code sets a flag at a hit whose result would mislead without a word. This turns the flags into notices.
import type { Specifier } from "../../../probes/specifier.ts";
import { notice } from "../../../stream/records.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { mapWord, native } from "../../linux/native/native.ts";
import type { TraceContext } from "../../trace/context.ts";

const INTERVAL_MS = 1000;
const REMARKS = ["unreadableCondition", "cutKey", "negativeInt", "unreadableText"] as const;

export type Remark = (typeof REMARKS)[number];

/** The index in the map `remarks` of bpf/ad-hoc.bpf.c. */
export function remarkIndex(probe: number, remark: Remark): number {
  return probe * REMARKS.length + REMARKS.indexOf(remark);
}

function wording(remark: Remark, stringSize: number): string {
  return {
    cutKey: `a string was cut to ${stringSize} bytes, so one key may stand for several; raise the string size (-z)`,
    unreadableCondition: "some hits were left out, as the condition needs a value that was unreadable",
    unreadableText:
      "a string was unreadable: its pointer is null or wrong, or its page was not in memory yet, and BPF cannot " +
      "page it in; a return probe can read a string that the function has used",
    negativeInt:
      "a value just below 4294967296 may be a negative int, which is read as 64 bits unless it is cast, " +
      "as in (int)retval or (int)arg1",
  }[remark];
}

/** Gives each remark once for each specifier. */
export function watchRemarks(
  object: BpfObject,
  specifiers: readonly Specifier[],
  stringSize: number,
  context: TraceContext,
): void {
  const { log } = context;
  const untold = new Set(
    specifiers.flatMap(({ label }, probe) => REMARKS.map((remark) => ({ label, probe, remark }))),
  );
  const value = Buffer.alloc(8);
  const check = (): void => {
    for (const item of untold) {
      native.mapLookup(object.mapFd("remarks"), mapWord(remarkIndex(item.probe, item.remark)), value);
      if (value.readBigUInt64LE() === 0n) continue;
      untold.delete(item);
      log.appendNotice(
        notice(log.gadget, log.origin, "Warning", `${item.label}: ${wording(item.remark, stringSize)}`),
      );
    }
  };
  const timer = setInterval(check, INTERVAL_MS);
  context.resources.defer(() => {
    clearInterval(timer);
    check();
  });
}
