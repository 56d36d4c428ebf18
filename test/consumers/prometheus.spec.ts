import { expect, it } from "vitest";
import { SeriesTable } from "../../agent/export/series-table.ts";
import { expose } from "../../base/metrics.ts";
import { findGadget, gadgetNames } from "../../catalogue/catalogue.ts";
import { run } from "../support/programs.ts";
import { HOSTILE } from "../support/recordings.ts";

it("the alerts fire when they should, and not otherwise", async () => {
  const { stdout, stderr } = await run(["promtool", "test", "rules", "test/consumers/alerts.yaml"]);
  expect(stdout + stderr).toContain("SUCCESS");
});

it("promtool finds no fault with any gadget's metrics, whatever their labels hold", async () => {
  const families = gadgetNames().flatMap((name) => {
    const { manifest } = findGadget(name);
    const table = new SeriesTable(manifest, "t", 100);
    for (const value of [7, `${HOSTILE}\\\udc80`])
      table.observe({
        data: Object.fromEntries(Object.keys(manifest.fields).map((field) => [field, value])),
      });
    return table.families();
  });
  const ours = (await expose(families)).split("\n").filter((line) => line.includes("tracegadget_"));
  expect(ours.length).toBeGreaterThan(50);
  const { code, stdout, stderr } = await run(["promtool", "check", "metrics"], {
    input: `${ours.join("\n")}\n`,
  });
  expect([code, stdout + stderr]).toEqual([0, ""]);
});
