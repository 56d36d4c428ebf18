// The pages in Chromium, and the profiles in Go's pprof.
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, it } from "vitest";
import { gcEvent, gcEventFrames } from "../support/gc-events.ts";
import { TRACEGADGET } from "../support/paths.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";
import { gcFrames, HOSTILE, profileFrames, saveRecording, stackFrames } from "../support/recordings.ts";

const STACKS = [
  [["round", "price", "main"], 100],
  [["tax", "price", "main"], 200],
  [[HOSTILE, "main"], 700],
];
let browser;

beforeAll(async () => {
  browser = await chromium.launch({
    executablePath: execFileSync("which", ["chromium"], { encoding: "utf8" }).trim(),
    timeout: 0,
  });
});
afterAll(() => browser.close());

async function save(frames, format, ...flags) {
  const file = `${temporaryFolder()}/report.${format}`;
  await succeed([
    "sh",
    "-c",
    '"$@" >"$0"',
    file,
    TRACEGADGET,
    "replay",
    saveRecording(frames),
    "-o",
    format,
    ...flags,
  ]);
  return file;
}

/** `troubles` gathers each error, and each request but the page's own. */
async function open(frames, ...flags) {
  const [page, url] = [await browser.newPage(), `file://${await save(frames, "html", ...flags)}`];
  const troubles = [];
  page.setDefaultTimeout(0);
  page.on("request", (request) => request.url() === url || troubles.push(request.url()));
  page
    .on("console", (message) => troubles.push(message.text()))
    .on("pageerror", (error) => troubles.push(error));
  await page.goto(url);
  return { page, troubles };
}

it("the GC page has the timeline, the heap and the histogram, and a pod's name stays text", async () => {
  const { page, troubles } = await open(gcFrames(HOSTILE));
  expect(await page.locator("td").allTextContents()).toEqual([
    expect.stringContaining("<img src=x"),
    "jvm",
    "200",
    "1.01",
    "10.10%",
    "100ms",
    "198ms",
    "200ms",
    "200MiB",
  ]);
  const heights = await page
    .locator("figure:first-child rect")
    .evaluateAll((bars) => bars.map((bar) => bar.getBBox().height));
  expect([heights.length, heights[199] / heights[99]]).toEqual([200, expect.closeTo(2, 1)]);
  expect((await page.locator("path.after").boundingBox()).height).toBeGreaterThan(50);
  const counts = (await page.locator(".count title").allTextContents()).map((text) =>
    Number.parseInt(text, 10),
  );
  expect(counts.reduce((sum, count) => sum + count)).toBe(200);
  expect([await page.locator("img").count(), await page.title(), troubles]).toEqual([
    0,
    "Garbage collection",
    [],
  ]);
});

it("the GC page explains pauses and ends with advice, and a cause and a trigger stay text", async () => {
  const heap = { heapBeforeBytes: 48 * 2 ** 20, heapAfterBytes: 32 * 2 ** 20, heapMaxBytes: 64 * 2 ** 20 };
  const waits = { timeToSafepointNs: 20e6, throttledNs: 50e6, cpuLimitMillicores: 200 };
  const pause = { durationNs: 80e6, cause: HOSTILE, trigger: HOSTILE, ...heap, ...waits };
  const safepoint = gcEvent(5, { kind: "safepoint", operation: "ThreadDump", durationNs: 100e6 });
  const { page, troubles } = await open(
    gcEventFrames([...[1, 2, 3, 4].map((at) => gcEvent(at, pause)), safepoint]),
  );
  const hostile = expect.stringContaining("<img src=x");
  const cellsOf = (index) => page.locator("table").nth(index).locator("td").allTextContents();
  expect((await cellsOf(0)).slice(-3)).toEqual(["100ms", "32.0MiB", "64.0MiB"]);
  expect(await cellsOf(1)).toEqual(["shop/api-0 [app]", "40%", "16%", "20%", hostile]);
  expect(await cellsOf(2)).toEqual([hostile, "4", "400ms", "80%"]);
  expect(await cellsOf(4)).toEqual(["ThreadDump", "1", "100ms", "20%"]);
  const boxOf = (selector) =>
    page
      .locator(selector)
      .first()
      .evaluate((mark) => {
        const { y, height } = mark.getBBox();
        return { y, height };
      });
  const [whole, throttled] = [await boxOf(".bar"), await boxOf(".throttled")];
  expect([throttled.height / whole.height, await page.locator(".safepoint").count()]).toEqual([0.5, 1]);
  expect((await boxOf(".limit")).y).toBeLessThan((await boxOf(".before")).y);
  expect(await page.locator(".advice li").allTextContents()).toEqual([
    expect.stringMatching(
      /^shop\/api-0 \[app\]: 40% of pause time was CPU throttling \(limit 200m\)\. Raise/,
    ),
    hostile,
  ]);
  expect([await page.locator("img").count(), await page.title(), troubles]).toEqual([
    0,
    "Garbage collection",
    [],
  ]);
});

it("the flame graph sizes each frame by its time, zooms and highlights", async () => {
  const { page, troubles } = await open(profileFrames(STACKS));
  const frame = (name) => page.locator("#flame button", { hasText: new RegExp(`^${name}$`) });
  const widthOf = (locator) => locator.evaluate((element) => element.offsetWidth);
  const shares = async () => {
    const whole = await widthOf(page.locator("#flame"));
    return Promise.all(
      ["main", "price", "tax", "=1.*"].map(async (name) =>
        Math.round((100 * (await widthOf(frame(name)))) / whole),
      ),
    );
  };
  expect(await shares()).toEqual([100, 30, 20, 70]);
  await frame("price").click();
  expect(await shares()).toEqual([100, 100, 67, 0]);
  await frame("all").click();
  expect(await shares()).toEqual([100, 30, 20, 70]);
  await page.fill("#search", "ta");
  expect(await page.locator(".found").allTextContents()).toEqual(["tax"]);
  expect([await page.locator("img").count(), troubles]).toEqual([0, []]);
});

const EVAL = "_PyEval_EvalFrameDefault [/usr/bin/python3.11]";
const SERVE = ["serve [/lib/python3.11/http.py:9]", EVAL];
const MIXED = [
  [[EVAL, "price [/app/cart.py:12]", EVAL, ...SERVE], 450],
  [[EVAL, "price [/app/cart.py:13]", EVAL, "price [/app/cart.py:15]", EVAL, ...SERVE], 150],
  [["do_sync [kernel]", "main.save [/src/main.go:4]"], 200],
  [["Cart.total [Cart.java:7]"], 120],
  [[`render [/app/${HOSTILE}<!--.js:3]`], 80],
];
const frameIn = (page, name) =>
  page.locator("#flame button:visible").getByText(name, { exact: true }).first();
const shownIn = (page) => page.locator("#flame button:visible").allTextContents();
const colourOf = (locator) => locator.evaluate((element) => getComputedStyle(element).backgroundColor);

it("the flame graph gives each language the colour that its legend has", async () => {
  const { page, troubles } = await open(stackFrames(MIXED));
  const examples = {
    Go: "main.save",
    Java: "Cart.total",
    JavaScript: "render",
    Kernel: "do_sync",
    Python: "price",
  };
  const colours = await Promise.all(Object.values(examples).map((name) => colourOf(frameIn(page, name))));
  const legend = (name) => page.locator("#legend").getByText(name, { exact: true });
  expect(await Promise.all(Object.keys(examples).map((name) => colourOf(legend(name))))).toEqual(colours);
  expect(new Set([...colours, await colourOf(frameIn(page, "_PyEval_EvalFrameDefault"))]).size).toBe(6);
  await legend("Python").click();
  expect(await page.textContent("#matched")).toBe("Matched: 600ms (60.0%)");
  await frameIn(page, "render").hover();
  expect(await page.textContent("#details")).toContain("<img src=x");
  expect([await page.locator("img").count(), troubles]).toEqual([0, []]);
});

it("the flame graph adds up a function's lines, counts a recursion once in a search, and hides frames", async () => {
  const { page } = await open(stackFrames(MIXED));
  await frameIn(page, "price").hover();
  expect(await page.textContent("#details")).toBe(
    "price\npython, /app/cart.py:12 (75.0%), :15 (25.0%)\nTotal 600ms (60.0%).",
  );
  await page.fill("#search", "^main|total$");
  expect(await page.textContent("#matched")).toBe("Matched: 320ms (32.0%)");
  await page.fill("#search", "PRICE");
  expect(await page.textContent("#matched")).toBe("Matched: 600ms (60.0%)");
  await page.press("#search", "Enter");
  await page.check("#runtime");
  expect(await shownIn(page)).toEqual(["all", "api-0", "serve", "price", "price"]);
  await page.check("#libraries");
  await page.uncheck("#split");
  expect(await shownIn(page)).toEqual(["all", "price", "price"]);
  await page.click("#reset");
  expect(await shownIn(page)).toContain("Cart.total");
});

it("the flame graph can be used with the keyboard alone", async () => {
  const { page } = await open(stackFrames(MIXED));
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await press("Escape", "ArrowDown", "ArrowDown", "ArrowRight", "Enter");
  expect(await shownIn(page)).toEqual(["all", "api-0", "main.save", "do_sync"]);
  expect(await page.textContent("#details")).toContain("go, /src/main.go:4");
  await press("Escape", "/", "j", "a", "v", "a");
  expect([await page.inputValue("#search"), await page.locator(".found").allTextContents()]).toEqual([
    "java",
    ["Cart.total"],
  ]);
});

it("the flame graph of 20,000 stacks draws few frames, and still finds and reaches any one", async () => {
  const stacks = Array.from({ length: 20_000 }, (_, index) => [
    [`leaf${index}.`, `group${index % 200}`, "main"],
    1,
  ]);
  const { page, troubles } = await open(profileFrames(stacks));
  expect(await page.locator("#flame button").count()).toBe(203);
  await page.fill("#search", "leaf12345.");
  expect(await page.textContent("#matched")).toMatch(/^Matched: 2.00ms/);
  expect(await page.locator(".holds").allTextContents()).toEqual(["group145"]);
  await page.press("#search", "Enter");
  expect([await shownIn(page), troubles]).toEqual([["all", "app", "main", "group145", "leaf12345."], []]);
});

it("the differential flame graph shows what grew, what shrank, and what only one side has", async () => {
  const side = (root, seconds, times) =>
    stackFrames(
      Object.entries(times).map(([name, ms]) => [
        [`${name} [${root}/a.py:${ms}]`, `main [${root}/a.py:1]`],
        ms,
        root,
      ]),
      { seconds },
    );
  const after = saveRecording(side("/v2", 6, { grew: 400, shrank: 100, kept: 200, added: 300 }));
  const { page, troubles } = await open(
    side("/v1", 3, { grew: 100, shrank: 400, kept: 200, left: 300 }),
    "--diff",
    after,
  );
  const legend = { grew: "more", shrank: "less", kept: "same", added: "new", left: "gone", main: "same" };
  const classes = await Promise.all(
    Object.keys(legend).map((name) => frameIn(page, name).getAttribute("class")),
  );
  expect(classes).toEqual(Object.values(legend));
  await frameIn(page, "grew").hover();
  expect(await page.textContent("#details")).toContain(
    "100ms/s (10.0%) before, 400ms/s (40.0%) after: +300ms/s, +300%",
  );
  await page.selectOption("#widths", "before");
  expect([(await shownIn(page)).sort(), troubles]).toEqual([
    ["all", "grew", "kept", "left", "main", "shrank"],
    [],
  ]);
});

it("pprof finds each frame's file and line, and adds up a function's lines", async () => {
  const file = await save(stackFrames(MIXED), "pprof");
  const top = async (...flags) =>
    (await succeed(["scripts/go", "tool", "pprof", "-top", "-unit=ms", ...flags, file])).stdout;
  expect(await top("-lines")).toMatch(/ 450ms +45.00% +price \/app\/cart.py:12$/m);
  expect(await top()).toMatch(/ 600ms +60.00% +price$/m);
});

it("pprof reads the profile, with each function's own and total time", async () => {
  const { stdout } = await succeed([
    "scripts/go",
    "tool",
    "pprof",
    "-top",
    "-unit=ms",
    "-tagfocus=comm=app",
    await save(profileFrames(STACKS), "pprof"),
  ]);
  expect(stdout).toMatch(/^ +400ms .* 400ms .* tax$/m);
  expect(stdout).toMatch(/^ +0 .* 600ms .* price$/m);
  expect(stdout).toMatch(/^ +0 .* 2000ms +100% +main$/m);
});
