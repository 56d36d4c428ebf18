// The pages in Chromium, and the profiles in Go's pprof.
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, it } from "vitest";
import { gcEvent, gcEventFrames } from "../support/gc-events.ts";
import { TRACEGADGET } from "../support/paths.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";
import { gcFrames, HOSTILE, profileFrames, saveRecording } from "../support/recordings.ts";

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

async function save(frames, format) {
  const file = `${temporaryFolder()}/report.${format}`;
  await succeed(["sh", "-c", '"$@" >"$0"', file, TRACEGADGET, "replay", saveRecording(frames), "-o", format]);
  return file;
}

/** `troubles` gathers each error, and each request but the page's own. */
async function open(frames) {
  const [page, url] = [await browser.newPage(), `file://${await save(frames, "html")}`];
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
