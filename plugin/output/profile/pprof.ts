import { gzipSync } from "node:zlib";
import {
  Label,
  Line,
  Location,
  Function as PprofFunction,
  Profile,
  Sample,
  StringTable,
  ValueType,
} from "pprof-format";
import type { StackProfile } from "./stack-profile.ts";

export function encodePprof(profile: StackProfile): Buffer {
  const strings = new StringTable();
  const stacks = profile.stacks();
  const frames = [...new Set(stacks.flatMap((stack) => stack.frames))];
  const ids = new Map(frames.map((frame, index) => [frame, index + 1]));
  // A function has one location for each of its lines.
  const functions = [...Map.groupBy(frames, ({ name, file }) => `${name}\n${file}`).values()];
  const types = [{ name: "samples", unit: "count" }, ...profile.sums];
  const encoded = new Profile({
    stringTable: strings,
    timeNanos: BigInt(profile.startMs ?? 0) * 1_000_000n,
    sampleType: types.map(
      ({ name, unit = "count" }) => new ValueType({ type: strings.dedup(name), unit: strings.dedup(unit) }),
    ),
    function: functions.map(
      ([first], index) =>
        new PprofFunction({
          id: index + 1,
          name: strings.dedup(first?.name ?? ""),
          filename: strings.dedup(first?.file ?? ""),
        }),
    ),
    location: functions.flatMap((own, index) =>
      own.map(
        (frame) =>
          new Location({ id: ids.get(frame), line: [new Line({ functionId: index + 1, line: frame.line })] }),
      ),
    ),
    sample: stacks.map(
      (stack) =>
        new Sample({
          locationId: stack.frames.map((frame) => ids.get(frame) ?? 0),
          value: [stack.count, ...stack.sums].map(BigInt),
          label: stack.labels.map(
            ([name, value]) => new Label({ key: strings.dedup(name), str: strings.dedup(value) }),
          ),
        }),
    ),
  });
  return gzipSync(encoded.encode());
}
