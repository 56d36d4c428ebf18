import { mkdtempSync, rmSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { traceWaitingPython } from "../../test/support/local-tracing.ts";
import { countOf, leastSumOf } from "../../test/support/summaries.ts";

/** A missed completion shows only when its slot is reused, which the last ones may not be. */
const UNNOTICED = 5;

it("times, or counts as lost, each direct read and write of the selected process, with no more time than it waited", async () => {
  // /tmp may be in memory.
  const folder = mkdtempSync("/var/tmp/tracegadget-test-");
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const script = `
import mmap, os, time
page, fd = mmap.mmap(-1, 4096), os.open(f"${folder}/{os.getpid()}", os.O_CREAT | os.O_RDWR | os.O_DIRECT)
# With blocks on each side, the kernel cannot merge our requests into the twin's.
os.posix_fallocate(fd, 0, 20480)
began = time.monotonic()
for _ in range(200): os.pwritev(fd, [page], 8192)
for _ in range(300): os.preadv(fd, [page], 8192)
print((time.monotonic() - began) * 1e6)`;
  const { trace, printed } = await traceWaitingPython("profile-blockio", script, { wrapper: [] });

  // The file system adds a few requests of its own.
  for (const [label, least] of Object.entries({
    "Writes in microseconds": 200,
    "Reads in microseconds": 300,
  })) {
    expect(countOf(trace.summaries, label) + trace.lost).toBeGreaterThanOrEqual(least - UNNOTICED);
    expect(countOf(trace.summaries, label)).toBeLessThan(least * 1.4);
  }
  expect(countOf(trace.summaries) + trace.lost).toBeLessThan(500 * 1.4);
  expect(leastSumOf(trace.summaries)).toBeGreaterThan(500);
  expect(leastSumOf(trace.summaries)).toBeLessThan(2 * Number(printed));
});
