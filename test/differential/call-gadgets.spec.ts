// Holds the gadgets that report system calls to strace. They share each program's run, which is what takes the time.
import { expect, it } from "vitest";
import { params } from "../support/local-tracing.ts";
import { capabilities, systemCalls } from "./call-gadgets/calls.ts";
import { fileChanges, opens } from "./call-gadgets/files.ts";
import { mounts } from "./call-gadgets/mounts.ts";
import { execs, libraries, receivedSignals, sentSignals } from "./call-gadgets/processes.ts";
import { differences } from "./support/differences.ts";
import { observe, PROGRAMS } from "./support/observe.ts";

const EVERY = PROGRAMS;

/** Each comparison, with the programs in which strace must see something for it. In the others it may be empty. */
const COMPARISONS = [
  { gadget: "trace-open", compare: opens, busyIn: EVERY },
  { gadget: "trace-exec", compare: execs, busyIn: EVERY },
  { gadget: "trace-libraries", compare: libraries, busyIn: EVERY },
  { gadget: "trace-syscalls", compare: systemCalls, busyIn: EVERY },
  { gadget: "trace-file-changes", compare: fileChanges, busyIn: ["postgresql", "redis", "git", "tar", "cp"] },
  { gadget: "trace-mount", compare: mounts, busyIn: ["mount"] },
  { gadget: "trace-signal", compare: sentSignals, busyIn: ["nginx", "postgresql", "go", "java", "node"] },
  { gadget: "trace-signal", compare: receivedSignals, busyIn: EVERY },
  { gadget: "trace-capabilities", compare: capabilities, busyIn: ["postgresql", "mount"] },
];

const GADGETS = {
  ...Object.fromEntries(COMPARISONS.map(({ gadget }) => [gadget, []])),
  "trace-mount": params({ options: true }),
  "trace-signal": params({ routine: true }),
  "trace-capabilities": params({ unique: false }),
};

it.each(PROGRAMS)("shows the calls that strace sees in %s", async (program) => {
  const run = await observe(program, GADGETS);
  const found = COMPARISONS.flatMap(({ gadget, compare, busyIn }) => {
    const [shown, seen] = compare(run.traces[gadget].events, run);
    const isIdle = seen.length === 0 && !busyIn.includes(program);
    const lines = isIdle
      ? shown.map((row) => `only the gadget: ${JSON.stringify(row)}`)
      : differences(shown, seen);
    return lines.map((line) => `${gadget}, ${compare.name}: ${line}`);
  });
  expect(found).toEqual([]);
});
