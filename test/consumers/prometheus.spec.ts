import { readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { SeriesTable } from "../../agent/export/series-table.ts";
import { expose } from "../../base/metrics.ts";
import { findGadget, gadgetNames } from "../../catalogue/catalogue.ts";
import { gcEvent } from "../support/gc-events.ts";
import { run, temporaryFolder } from "../support/programs.ts";
import { HOSTILE } from "../support/recordings.ts";

it("the alerts fire when they should, and not otherwise", async () => {
  const { stdout, stderr } = await run(["promtool", "test", "rules", "test/consumers/alerts.yaml"]);
  expect(stdout + stderr).toContain("SUCCESS");
});

it("promtool finds no fault with the process's metrics or any gadget's, whatever their labels hold", async () => {
  const families = gadgetNames().flatMap((name) => {
    const { manifest } = findGadget(name);
    const table = new SeriesTable(manifest, "t", 100);
    for (const value of [7, `${HOSTILE}\\\udc80`])
      table.observe({
        data: Object.fromEntries(Object.keys(manifest.fields).map((field) => [field, value])),
      });
    if (name === "trace-gc") table.observe(gcEvent(0, { cause: `${HOSTILE}\\\udc80` }));
    return table.families();
  });
  const input = await expose(families);
  expect(input.match(/^tracegadget_/gm).length).toBeGreaterThan(50);
  expect(input).toMatch(/^nodejs_active_handles_total \d/m);
  const { code, stdout, stderr } = await run(["promtool", "check", "metrics"], { input });
  expect([code, stdout + stderr]).toEqual([0, ""]);
});

/** Gives the series that promtool's tests take, from one scrape a minute of a JVM that repeats the same events. */
async function scrapedSeries(events) {
  const table = new SeriesTable(findGadget("trace-gc").manifest, "t", 100, () => true);
  const samples = [];
  for (let minute = 0; minute <= 5; minute++) {
    for (const event of events) table.observe(event);
    samples.push(...(await expose(table.families())).matchAll(/^(tracegadget_.*) (\S+)$/gm));
  }
  return Array.from(
    Map.groupBy(samples, ([, series]) => series),
    ([series, own]) => ({ series, values: own.map((sample) => sample[2]).join(" ") }),
  );
}

it("each query of the dashboard gives the right figure for what the agent exposes", async () => {
  const limits = { heapMaxBytes: 400, memoryLimitBytes: 1000 };
  const waits = { timeToSafepointNs: 0.3e9, throttledNs: 0.6e9, runQueueNs: 0.15e9, majorFaults: 120 };
  const input = await scrapedSeries([
    gcEvent(0, { durationNs: 0.6e9, heapAfterBytes: 100, collected: 30, ...waits, ...limits }),
    gcEvent(0, { kind: "safepoint", durationNs: 0.6e9 }),
    gcEvent(0, { kind: "cycle", durationNs: 9e9, throttledNs: 5e9 }),
  ]);
  const expected = {
    "Share of time paused": [1.5 / 60, 0.6 / 60],
    "Pauses a second": [1 / 60],
    "Pause, 99th percentile": [0.995],
    "Pause, median": [0.75],
    "Share of pause time without a CPU": [0.4, 0.1],
    "Share of pause time spent reaching the safepoint": [0.2],
    "Heap after collection, and its limits": [100, 400, 1000],
    "Fullest heap after collection": [0.25],
    "Pauses and cycles a second, by cause": [2 / 60],
    "Major faults a second, in pauses": [2],
    "Python objects collected a second": [0.5],
  };
  const { panels } = JSON.parse(readFileSync("charts/tracegadget/files/gc-dashboard.json", "utf8"));
  expect(panels.map(({ title }) => title)).toEqual(Object.keys(expected));
  const checks = panels.flatMap(({ title, targets }) =>
    targets.map(({ expr }, index) => ({
      expr: `round(1e6 * sum(${expr.replace(/\$(namespace|pod|trace)/g, ".*").replaceAll("$__rate_interval", "3m")}))`,
      eval_time: "5m",
      exp_samples: [{ labels: "{}", value: Math.round(1e6 * expected[title][index]) }],
    })),
  );
  const file = `${temporaryFolder()}/dashboard.yaml`;
  writeFileSync(
    file,
    JSON.stringify({ tests: [{ interval: "1m", input_series: input, promql_expr_test: checks }] }),
  );
  const { stdout, stderr } = await run(["promtool", "test", "rules", file]);
  expect(stdout + stderr).toContain("SUCCESS");
});
