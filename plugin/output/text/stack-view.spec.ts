import { expect, it } from "vitest";
import { TRACEGADGET } from "../../../test/support/paths.ts";
import { succeed } from "../../../test/support/programs.ts";
import { HOSTILE, saveRecording, stackFrames } from "../../../test/support/recordings.ts";

const EVAL = "_PyEval_EvalFrameDefault [/usr/bin/python3.11]";
const python = (...frames) => frames.flatMap((frame) => [EVAL, frame]);
const library = (count) =>
  Array.from({ length: count }, (_, index) => `layer${index} [/venv/site-packages/web/app.py:${index + 1}]`);
const request = (...frames) => python(...frames, "checkout [/app/views.py:5]", ...library(40));
const SHOP = [
  [request("spin [/app/util.py:3]", "price [/app/cart.py:10]"), 400],
  [request("spin [/app/util.py:4]", "price [/app/cart.py:12]"), 350],
  [["deflate [/lib/libz.so.1]", ...request("report [/app/report.py:7]")], 250],
];

const replay = (frames, ...flags) => succeed([TRACEGADGET, "replay", saveRecording(frames), ...flags]);
/** Each table of functions, as each function's own and total share. */
const sharesIn = ({ stdout }) =>
  stdout
    .split(/^ *OWN +OWN%.*\n/m)
    .slice(1)
    .map((table) =>
      Array.from(
        table.matchAll(/^ *\S+ +(\S+%) +\S+ +(\S+%) +(.+?)  /gm),
        ([, own, total, name]) => `${name} ${own} ${total}`,
      ),
    );

it("shows the program's own functions first, from all stacks, and none of the ancestors that they share", async () => {
  const output = await replay(stackFrames(SHOP, { top: 1 }));
  expect(sharesIn(output)).toEqual([
    ["spin 75.0% 75.0%", "deflate 25.0% 25.0%", "checkout 0% 100%", "price 0% 75.0%", "report 0% 25.0%"],
  ]);
  expect(output.lines[3]).toMatch(/^750ms .* spin +python +\/app\/util.py$/);
  expect(output.lines[8]).toBe("OWN includes runtime code: 75.0% _PyEval_EvalFrameDefault");
});

it("counts a recursive function once a stack, and a marker not at all", async () => {
  const stacks = [
    [["walk [/app]", "visit [/app]", "walk [/app]", "(stack too deep) [unwinder]"], 600],
    [["0x10 [/lib/libc.so.6]", "walk [/app]"], 100],
    [["0x20 [/lib/libc.so.6]", "walk [/app]"], 200],
    [["(unwinding failed) [unwinder]"], 100],
  ];
  const output = await replay(stackFrames(stacks));
  expect(sharesIn(output)).toEqual([
    ["walk 60.0% 90.0%", "(unnamed) 30.0% 30.0%", "(no frames) 10.0% 10.0%", "visit 0% 60.0%"],
  ]);
  expect(output.lines).toContain("    (stack too deep) [unwinder]");
});

it("counts a runtime's stubs for their caller, and lists the application beside threads that sleep far longer", async () => {
  const idle = Array.from({ length: 12 }, (_, index) => [
    ["wait [/lib/libc.so.6]", `pool${index} [/lib/libjvm.so]`],
    8325,
  ]);
  const stubs = ["StubRoutines (2) [jbyte_arraycopy] [java:]", "Interpreter [java:]"];
  const [table] = sharesIn(
    await replay(stackFrames([...idle, [[...stubs, "a.Cart.load [Cart.java:3]"], 100]], { top: 1 })),
  );
  expect([table[0], table.at(-1)]).toEqual(["wait 99.9% 99.9%", "a.Cart.load 0.1% 0.1%"]);
});

it("joins stacks that differ only by line, says what it hides, and hides nothing with -o wide", async () => {
  const { lines } = await replay(stackFrames(SHOP, { top: 1 }));
  const stack = lines.slice(lines.findIndex((line) => line.startsWith("COUNT")) + 1);
  expect([...stack.slice(0, 3), ...stack.slice(-2)]).toEqual([
    "750    750ms  api-0",
    "    spin [/app/util.py:3-4]",
    "    price [/app/cart.py:10-12]",
    "    … 19 more callers and 43 runtime frames",
    "… and 1 more; -o wide shows every frame",
  ]);
  const wide = await replay(stackFrames(SHOP), "-o", "wide");
  expect(wide.lines.filter((line) => /^ {4}\S+ \[/.test(line)).map((line) => line.trim())).toEqual(
    SHOP.flatMap(([frames]) => frames),
  );
});

it("shows the application's function beneath any depth of library calls", async () => {
  const { stdout } = await replay(stackFrames([[[...library(30), "load [/app/db.py:2]"], 5]]));
  expect(stdout).toMatch(/layer20 .*\n {4}… 9 library frames\n {4}load \[\/app\/db.py:2\]\n/);
});

it("splits functions by pod, and adds up intervals at the end, throughout, or for a gauge never", async () => {
  const intervals = (settings) => [
    stackFrames([[["a [/app]"], 300]], settings)[0],
    stackFrames([[["b [/app]"], 100, "api-1"]], { ...settings, seconds: 2 })[1],
  ];
  const [a, b, both] = [["a 100% 100%"], ["b 100% 100%"], ["a 75.0% 75.0%", "b 25.0% 25.0%"]];
  const views = [{}, { cumulative: true }, { gauge: true }, { cumulative: true, by: "pod" }];
  const outputs = await Promise.all(views.map((view) => replay(intervals(view))));
  expect(outputs.map(sharesIn)).toEqual([
    [a, b, both],
    [a, both],
    [a, b],
    [a, a, b],
  ]);
  expect(outputs[3].lines).toContain("shop/api-1: Stacks");
});

it("keeps a frame's name as text", async () => {
  const { stdout } = await replay(stackFrames([[[`${HOSTILE} [/${HOSTILE}.py:1]`], 1]]));
  expect([stdout.includes("\u001b"), stdout.split("\\x1b[2J").length - 1]).toEqual([false, 4]);
});

it("gives JSON the top stacks whole, and folded output every stack with its lines added up", async () => {
  const frames = stackFrames(SHOP, { top: 1 });
  expect((await replay(frames, "-o", "json")).summaries[0].data).toMatchObject({
    rows: [{ key: ["api-0", SHOP[0][0]] }],
    omittedRows: 2,
  });
  expect((await replay(frames, "-o", "folded")).lines).toEqual([
    expect.stringMatching(/^api-0;layer39;.*;price;\w+;spin;\w+ 750000000$/),
    expect.stringMatching(/;report;\w+;deflate 250000000$/),
  ]);
});
