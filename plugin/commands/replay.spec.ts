import { readFileSync } from "node:fs";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { recordedFrames } from "../../stream/recording.ts";
import { TRACEGADGET } from "../../test/support/paths.ts";
import { run, succeed } from "../../test/support/programs.ts";
import { corruptionsOf, holds, outcomeOf } from "../../test/support/properties.ts";
import { gcFrames, HOSTILE, profileFrames, saveRecording } from "../../test/support/recordings.ts";

const STORED = "test/recordings/version-1";
const replay = (path, ...flags) => succeed([TRACEGADGET, "replay", path, ...flags]);

it.each(["gc", "profile"])("opens the %s recording that version 1 stored", async (name) => {
  const { records, stderr } = await replay(`${STORED}/${name}.rec`, "-o", "json");
  const stored = readFileSync(`${STORED}/${name}.jsonl`, "utf8").trim().split("\n");
  expect([records, stderr]).toMatchObject([stored.map((line) => JSON.parse(line)), ""]);
});

it("gives the frames before any cut, however the bytes arrive", async () => {
  const bytes = readFileSync(`${STORED}/gc.rec`);
  const all = await Array.fromAsync(recordedFrames([bytes]));
  await holds(
    fc.property(fc.integer({ min: 20, max: bytes.length - 1 }), fc.nat(40), async (cut, split) => {
      const some = await Array.fromAsync(
        recordedFrames([bytes.subarray(0, Math.min(split, cut)), bytes.subarray(split, cut)]),
      );
      expect(some).toEqual(all.slice(0, Math.min(some.length, all.length - 1)));
    }),
    50,
  );
  const { code, events, stderr } = await run([TRACEGADGET, "replay", "-", "-o", "json"], {
    input: bytes.subarray(0, -1),
  });
  expect([code, stderr]).toEqual([0, expect.stringContaining("was cut short")]);
  expect(events).toEqual((await replay(`${STORED}/gc.rec`, "-o", "json")).events);
});

it("reads a damaged recording or refuses it, and names a newer one", async () => {
  const bytes = readFileSync(`${STORED}/gc.rec`);
  await holds(
    fc.property(corruptionsOf(bytes), async (damaged) => {
      expect(["read", "malformed", "invalid"]).toContain(
        await outcomeOf(() => Array.fromAsync(recordedFrames([damaged]))),
      );
    }),
  );
  const { code, stderr } = await run([TRACEGADGET, "replay", "-"], {
    input: Buffer.from(bytes).fill(2, 16, 17),
  });
  expect([code, stderr]).toEqual([2, expect.stringMatching(/version 2.*upgrade/)]);
});

it("sums up pauses, and leaves concurrent cycles out", async () => {
  const { lines } = await replay(saveRecording(gcFrames("api-0")), "-o", "gc");
  expect(lines[0]).toBe("In all: 200 pauses in 199.0s");
  // The pauses take 20.1 seconds together.
  expect(lines[2].split(/ +/)).toEqual([
    "shop/api-0",
    "[app]",
    "jvm",
    "200",
    "1.01",
    "10.10%",
    "100ms",
    "198ms",
    "200ms",
    "200MiB",
    expect.stringMatching(/^▁.{18}█$/),
  ]);
});

it("filters a replay, and refuses a field that the recording lacks", async () => {
  const path = saveRecording(gcFrames("api-0"));
  const { lines } = await replay(
    path,
    "--filter",
    "data.durationNs > 199000000",
    "--fields",
    "kind,durationNs",
    "-o",
    "csv",
  );
  expect(lines).toEqual(["kind,durationNs", "cycle,5000000000", "pause,200000000"]);
  const { code, stderr } = await run([TRACEGADGET, "replay", path, "--filter", "data.duration > 1"]);
  expect([code, stderr]).toEqual([2, expect.stringContaining('did you mean "data.durationNs"')]);
});

it("writes CSV in which another reader finds only text", async () => {
  const { stdout } = await replay(saveRecording(gcFrames(HOSTILE)), "-o", "csv");
  const script = "import csv, json, sys; print(json.dumps(list(csv.DictReader(sys.stdin))))";
  const rows = JSON.parse((await succeed(["python3", "-c", script], { input: stdout })).stdout);
  expect(rows).toHaveLength(201);
  expect(rows[0]).toMatchObject({
    pod: `'=1+1<img src=x onerror="document.title=1"></script>\\x1b[2J;,"\\n`,
    durationNs: "1000000",
    pid: "",
  });
});

it("folds every stack of every interval once, or of a gauge's last", async () => {
  const stacks = [
    [["price", "main"], 3],
    [["a;b\n", "main"], 1],
  ];
  expect((await replay(saveRecording(profileFrames(stacks)), "-o", "folded")).lines).toEqual([
    "app;main;a:b\\n 2000000",
    "app;main;price 6000000",
  ]);
  expect((await replay(saveRecording(profileFrames(stacks, true)), "-o", "folded")).lines[1]).toBe(
    "app;main;price 3000000",
  );
});
