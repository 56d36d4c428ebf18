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
import { type StackProfile, splitFrame } from "./stack-profile.ts";

export function encodePprof(profile: StackProfile): Buffer {
  const strings = new StringTable();
  const stacks = profile.stacks();
  const frames = [...new Set(stacks.flatMap((stack) => stack.frames))];
  const ids = new Map(frames.map((frame, index) => [frame, index + 1]));
  const types = [{ name: "samples", unit: "count" }, ...profile.sums];
  const encoded = new Profile({
    stringTable: strings,
    timeNanos: BigInt(profile.startMs ?? 0) * 1_000_000n,
    sampleType: types.map(
      ({ name, unit = "count" }) => new ValueType({ type: strings.dedup(name), unit: strings.dedup(unit) }),
    ),
    function: frames
      .map(splitFrame)
      .map(
        ({ name, file }, index) =>
          new PprofFunction({ id: index + 1, name: strings.dedup(name), filename: strings.dedup(file) }),
      ),
    location: frames.map(
      (_, index) => new Location({ id: index + 1, line: [new Line({ functionId: index + 1 })] }),
    ),
    sample: stacks.map(
      (stack) =>
        new Sample({
          locationId: stack.frames.map((frame) => ids.get(frame) ?? 0).reverse(),
          value: [stack.count, ...stack.sums].map(BigInt),
          label: stack.labels.map(
            ([name, value]) => new Label({ key: strings.dedup(name), str: strings.dedup(value) }),
          ),
        }),
    ),
  });
  return gzipSync(encoded.encode());
}
