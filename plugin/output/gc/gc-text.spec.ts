import { stripVTControlCharacters } from "node:util";
import { expect, it } from "vitest";
import { gcEvent, gcEventFrames, historyOf } from "../../../test/support/gc-events.ts";
import { TRACEGADGET } from "../../../test/support/paths.ts";
import { succeed } from "../../../test/support/programs.ts";
import { HOSTILE, saveRecording } from "../../../test/support/recordings.ts";
import { widthOf } from "../../terminal/text-width.ts";
import { adviceLines, breakdownLines, fitSections, pauseLines } from "./gc-text.ts";

const PAUSE = {
  durationNs: 90e6,
  timeToSafepointNs: 210e6,
  throttledNs: 270e6,
  runQueueNs: 10e6,
  majorFaults: 1,
  cpuLimitMillicores: 200,
  cause: "Allocation Failure",
  heapAfterBytes: 2 ** 25,
  heapMaxBytes: 2 ** 26,
};
const eventsOf = (podName, changes = {}) => [
  ...[0.3, 4, 8].map((second) => gcEvent(second, { ...PAUSE, ...changes }, { podName })),
  gcEvent(10, { kind: "safepoint", operation: "ThreadDump", durationNs: 100e6 }, { podName }),
];
const replay = (events) => succeed([TRACEGADGET, "replay", saveRecording(gcEventFrames(events)), "-o", "gc"]);
const sectionsOf = (events, width) =>
  [pauseLines, breakdownLines, adviceLines].map((section) =>
    section(historyOf(events).periods(), width).map(stripVTControlCharacters),
  );

it("counts reaching the safepoint and other safepoints as time stopped, and ends with advice", async () => {
  expect((await replay(eventsOf("api-0"))).stdout).toBe(`In all: 3 pauses and 1 other safepoint in 10.0s
CONTAINER           LANG  PAUSES    GC/S  PAUSED     P50     P99     MAX    HEAP   LIMIT TREND
shop/api-0 [app]     jvm       3    0.30  10.00%   300ms   300ms   300ms 32.0MiB 64.0MiB ███

PAUSE TIME OF    THROTTLED RUN-QUEUE TO-STOP  NOT-GC  FAULTS  MAIN CAUSE
shop/api-0 [app]       81%        3%     63%     10%       3  90% Allocation Failure

ADVICE
shop/api-0 [app]: 81% of pause time was CPU throttling (limit 200m). Raise or remove the CPU limit, or lower -XX:ParallelGCThreads to fit it.
`);
});

it("keeps a traced program's strings from driving the terminal", async () => {
  const safepoints = [11, 12, 13].map((at) =>
    gcEvent(at, { kind: "safepoint", operation: HOSTILE, durationNs: 2e8 }),
  );
  const { stdout } = await replay([
    ...eventsOf("a", { cause: HOSTILE }),
    ...eventsOf("b", { trigger: HOSTILE }),
    ...safepoints,
  ]);
  expect([stdout.includes("\u001b"), stdout.match(/\\x1b\[2J;,"\\n/g).length]).toEqual([false, 5]);
});

it.each([80, 100, 140])("fits %i columns", (width) => {
  const trigger = `/app/${"長い/".repeat(9)}orders.py:7 in load`;
  const sections = sectionsOf(eventsOf("orders-5c87d7f795-t4q4r-with-a-long-name", { trigger }), width);
  expect(Math.max(...sections.flat().map(widthOf))).toBeLessThanOrEqual(width);
  expect(sections.map((lines) => lines.join("\n"))).toEqual([
    expect.stringMatching(/32\.0MiB 64\.0MiB ███$/),
    expect.stringMatching(/ 90% \/app.* in load$/),
    expect.stringContaining("throttling"),
  ]);
});

it("keeps room for the advice below many containers, and says what it cut", () => {
  const sections = sectionsOf(Array.from({ length: 50 }, (_, index) => eventsOf(`api-${index}`)).flat(), 200);
  const lines = fitSections(sections, 22);
  expect(lines.length).toBeLessThanOrEqual(22);
  expect(lines.join("\n")).toMatch(/^CONTAINER[^]*no room for 45 [^]*PAUSE TIME OF[^]*ADVICE\n.*throttling/);
  expect([fitSections(sections, 8), fitSections(sections, 200)]).toEqual([sections[0], sections.flat()]);
});
