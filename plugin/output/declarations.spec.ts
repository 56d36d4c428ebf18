// The plugin goes by what a stream declares, and by names only where the stream declares nothing.
import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { findGadget, parseManifest } from "../../catalogue/catalogue.ts";
import { frameRecords } from "../../stream/batch.ts";
import { recordedFrames } from "../../stream/recording.ts";
import { lost, notice } from "../../stream/records.ts";
import { HEADER } from "../../stream/schema.ts";
import { TRACEGADGET } from "../../test/support/paths.ts";
import { run, succeed, temporaryFolder } from "../../test/support/programs.ts";
import { gcFrames, profileFrames, saveRecording } from "../../test/support/recordings.ts";

const RELEASED_GC = "test/recordings/version-1/gc.rec";
const replay = (frames, format) => run([TRACEGADGET, "replay", saveRecording(frames), "-o", format]);
const recordFrame = (record) => ({ kind: "record", node: "n1", record });

/** Changes each field of each schema. */
const withFields = (frames, change) =>
  frames.map((frame) =>
    frame.kind === "schema"
      ? { ...frame, schema: { ...frame.schema, fields: frame.schema.fields.map(change) } }
      : frame,
  );

/** What a third party's copy of a built-in gadget would send: the same meanings under other names. */
function renamed(frames, gadget) {
  const { fields } = findGadget(gadget).manifest;
  return withFields(frames, (field, index) => ({
    ...field,
    name: `field${index}`,
    meaning: fields[field.name].meaning,
  }));
}

const withoutMeaning = (frames) => withFields(frames, (field) => ({ ...field, meaning: "none" }));

describe("collections", () => {
  const released = () => Array.fromAsync(recordedFrames([readFileSync(RELEASED_GC)]));

  it("shows a recording of release 0.1 as that release did", async () => {
    const { stdout } = await succeed([TRACEGADGET, "replay", RELEASED_GC, "-o", "gc"]);
    expect(stdout).toBe(readFileSync("test/recordings/version-1/gc.txt", "utf8"));
  });

  it.each(["gc", "html"])("gives the same -o %s for other names with the same meanings", async (format) => {
    for (const frames of [await released(), gcFrames("api-0")]) {
      const [byName, byMeaning] = [
        await replay(frames, format),
        await replay(renamed(frames, "trace-gc"), format),
      ];
      expect([byMeaning.code, byMeaning.stdout]).toEqual([0, byName.stdout]);
    }
  });

  it("needs only a duration, and then reads no other field by its name", async () => {
    const frames = withFields(gcFrames("api-0"), (field) =>
      field.name === "durationNs" ? { ...field, meaning: "gc-duration" } : field,
    );
    const { lines } = await replay(frames, "gc");
    // The concurrent cycle now counts as a pause, and no heap is known.
    expect(lines[2]).toMatch(/ trace-gc +201 .* 5\.00s +-$/);
  });

  it("refuses a gadget whose fields only have trace-gc's names", async () => {
    const { code, stderr } = await replay(withoutMeaning(gcFrames("api-0")), "gc");
    expect([code, stderr]).toEqual([2, expect.stringContaining("needs a gadget with collections")]);
  });
});

describe("packets", () => {
  const record = Buffer.concat([
    Buffer.alloc(HEADER.size),
    Buffer.from(Uint32Array.of(HEADER.size + 16, 4, 1500, 1).buffer),
    Buffer.from("abcd"),
  ]);
  const fields = [
    { name: "packet", offset: HEADER.size, encoding: { type: "bytes" } },
    { name: "length", offset: HEADER.size + 8, encoding: { type: "integer", bytes: 4 } },
    {
      name: "direction",
      offset: HEADER.size + 12,
      encoding: { type: "enum", bytes: 4, labels: ["in", "out"] },
    },
  ];
  const frames = [
    { kind: "schema", node: "n1", schema: { gadget: "mine", arch: "x64", size: HEADER.size + 16, fields } },
    { kind: "origin", node: "n1", id: 0, origin: {} },
    { kind: "batch", node: "n1", clockOffsetNs: "0", records: frameRecords([record]) },
  ];

  it.each([
    ["release 0.1's names", () => frames],
    ["meanings", () => renamed(frames, "capture-packets")],
  ])("finds the packet, its length and its direction by %s", async (_, framesOf) => {
    const file = `${temporaryFolder()}/out.pcapng`;
    const command = [TRACEGADGET, "replay", saveRecording(framesOf()), "-o", "pcapng"];
    await succeed(["/bin/sh", "-c", 'exec "$@" >"$0"', file, ...command]);
    // The last block ends with the two lengths, the packet, the flags option, the end of options and its size.
    const words = new Uint32Array(Uint8Array.from(readFileSync(file).subarray(-28)).buffer);
    expect([...words]).toEqual([4, 1500, Buffer.from("abcd").readUInt32LE(), 0x40002, 2, 0, 48]);
  });

  it("refuses a gadget whose field is only called packet", async () => {
    const { code, stderr } = await replay(withoutMeaning(frames), "pcapng");
    expect([code, stderr]).toEqual([2, expect.stringContaining("needs a gadget with packets")]);
  });
});

it("takes no column for a stack because it is called userStack", async () => {
  const frames = profileFrames([[["main"], 1]]);
  frames[0].summary.view.series[0].table.titles.push("USERSTACK");
  const { code, stderr } = await replay(frames, "folded");
  expect([code, stderr]).toEqual([2, expect.stringContaining("needs a gadget with stacks")]);
});

it.each([
  ["bpftrace", undefined, /the script printed faster/],
  ["trace", undefined, /or returns could not be followed/],
  ["bpftrace", "gadget", /raise its buffer size/],
  ["trace", "gadget", /raise its buffer size/],
])("explains a loss of %s, whose schema names the engine %s", async (gadget, engine, cause) => {
  const [first] = gcFrames("api-0");
  const { stdout } = await replay(
    [
      { ...first, schema: { ...first.schema, gadget, engine } },
      recordFrame(lost(gadget, {}, { count: 1, where: "kernel" })),
    ],
    "table",
  );
  expect(stdout).toMatch(cause);
});

it("says that a gadget called tplist is ready, but not that a listing is", async () => {
  const ready = recordFrame(notice("tplist", {}, "Ready", "attached"));
  const data = { kind: "function", file: "/app", name: "main" };
  const listing = recordFrame({ ...ready.record, type: "listing", data });
  expect((await replay([ready, ...gcFrames("api-0")], "table")).stderr).toBe("attached\n");
  expect((await replay([ready, listing], "table")).stderr).toBe("");
});

it.each([
  [
    "fields: {a: {description: x, meaning: packet}, b: {description: x, meaning: packet}}",
    /a is packet already/,
  ],
  ["fields: {a: {description: x, meaning: gc-durations}}", /gc-duration\b/],
  ["totals: {label: x, key: {a: {description: x, meaning: packet}}, sums: {}}", /unknown field "meaning"/],
])("refuses a manifest with %s", (text, message) => {
  const manifest = Buffer.from(`abi: 1\nname: mine\ndescription: x\n${text}`);
  expect(() => parseManifest(manifest, "gadget.yaml")).toThrow(message);
});

it.each(["table", "csv", "folded"])(
  "does not blame the buffer for a summary's losses in -o %s",
  async (format) => {
    const loss = recordFrame(lost("profile-cpu", {}, { count: 2, where: "kernel" }));
    const { stdout, stderr } = await replay([...profileFrames([[["main"], 1]]), loss], format);
    expect(stdout + stderr).toMatch(/^lost 2 events: too many distinct keys .* whose end was not seen$/m);
  },
);
