// Reads a JVM's own log into a list of safepoints, each with the pauses that it held.

const UNIT_BYTES = { B: 1, K: 2 ** 10, M: 2 ** 20, G: 2 ** 30 };
/** In JDK 8, G1's marking thread writes these whenever it likes, also into the middle of a pause's line. */
const G1_CONCURRENT_NOTE = /[\d.]+: \[GC concurrent-[^\]]*\]\n/g;

/** The flags that make a JDK of this release write the log that `loggedSafepoints` reads. */
export function logFlags(release, file, collector) {
  if (release !== 8) return [`-Xlog:gc*,safepoint:file=${file}`];
  const heapFlags = collector === "CMS" ? ["-XX:+PrintHeapAtGC"] : [];
  return [`-Xloggc:${file}`, "-XX:+PrintGCApplicationStoppedTime", ...heapFlags];
}

function sizesIn(line) {
  const [, before, beforeUnit, after, afterUnit] = /(\d+)([BKMG])->(\d+)([BKMG])\(/.exec(line) ?? [];
  return (
    before && {
      beforeBytes: before * UNIT_BYTES[beforeUnit],
      afterBytes: after * UNIT_BYTES[afterUnit],
      // The log rounds each size down to its unit.
      roundingBytes: Math.max(UNIT_BYTES[beforeUnit], UNIT_BYTES[afterUnit]),
    }
  );
}

function generationOf(title) {
  if (/^(?:Pause Full|Full GC)/.test(title)) return "full";
  return /remark|cleanup|initial mark/i.test(title) ? "old" : "young";
}

/** A pause's title ends with its cause in brackets, after any other notes in brackets. */
function causeIn(title) {
  const notes = [...title.matchAll(/\(((?:[^()]|\(\))+)\)/g)].map(([, note]) => note);
  return notes.findLast((note) => !/^(?:young|mixed|initial-mark|Evacuation Failure.*)$/.test(note)) ?? null;
}

function pauseIn(line) {
  const modern = /GC\(\d+\) (?:[YyO]: )?(Pause .*?)(?: \d+M->\S+)? ([\d.]+)ms$/.exec(line);
  const old = /\[((?:Full )?GC.*?)(?: +\d+[BKMG](?:->|\()\S+)?,? ([\d.]+) secs\]/.exec(line);
  const [, title, time] = modern ?? old ?? [];
  if (!title) return undefined;
  // The log rounds to the nearest microsecond, or in JDK 8 to a tenth of one.
  const leastNs = time * (modern ? 1e6 : 1e9) - 500;
  return { title, leastNs, generation: generationOf(title), cause: causeIn(title), sizes: sizesIn(line) };
}

function endIn(line) {
  const modern = /Safepoint "(.*?)".*Reaching safepoint: (\d+) ns.*Total: (\d+) ns/.exec(line);
  if (modern) return { name: modern[1], reachingNs: Number(modern[2]), totalNs: Number(modern[3]) };
  const old = /were stopped: ([\d.]+) seconds, Stopping threads took: ([\d.]+) seconds/.exec(line);
  return old && { reachingNs: old[2] * 1e9, totalNs: old[1] * 1e9 };
}

/**
 * CMS finishes a sweep inside a full collection's pause, and only then does JDK 8 take the size for that pause's
 * line. The size at the start of the pause is in the lines of `PrintHeapAtGC`, which come first.
 */
function withSizeAtStart(pause, [youngKiB, oldKiB]) {
  if (oldKiB === undefined || !pause.sizes) return pause;
  // Both terms are rounded down, so the true size is within one KiB of their sum plus one.
  return { ...pause, sizes: { ...pause.sizes, beforeBytes: (youngKiB + oldKiB + 1) * 1024 } };
}

/** JDK 8's log gives its safepoints no names. */
export function loggedSafepoints(log) {
  const safepoints = [];
  let open = { pauses: [] };
  let generationsKiB = [];
  for (const line of log.replace(G1_CONCURRENT_NOTE, "").split("\n")) {
    const [pause, end] = [pauseIn(line), endIn(line)];
    const usedKiB = /^ (?:par new|concurrent mark-sweep) generation .* used (\d+)K/.exec(line)?.[1];
    if (usedKiB) generationsKiB.push(Number(usedKiB));
    if (pause) open.pauses.push(withSizeAtStart(pause, open.pauses.length === 0 ? generationsKiB : []));
    open.name ??= /Entering safepoint region: (.*)/.exec(line)?.[1];
    if (!end) continue;
    safepoints.push({ ...open, ...end });
    open = { pauses: [] };
    generationsKiB = [];
  }
  return safepoints;
}

/** How many cycles of ZGC or Shenandoah the log shows, and how many of those the JVM's exit aborted. */
export function loggedCycles(log, collector) {
  const numbers = (pattern) => new Set(log.match(pattern));
  if (collector === "ZGC") {
    const count = (ending) =>
      numbers(new RegExp(`GC\\(\\d+\\)(?= \\w+ Collection \\(.*\\) ${ending})`, "g")).size;
    return { cycles: count("(\\d+M.*->|Aborted)"), aborted: count("Aborted") };
  }
  // A failed allocation can cancel a cycle that has its number but has not begun.
  return { cycles: numbers(/GC\(\d+\)/g).difference(numbers(/GC\(\d+\)(?= Cancelled$)/gm)).size, aborted: 0 };
}
