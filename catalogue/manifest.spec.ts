import { expect, it } from "vitest";
import { parseManifest } from "./catalogue.ts";

const TOTALS = "label: Calls, key: {comm: {description: A name}}, sums: {}";

it.each([
  [`totals: {${TOTALS}, unwind: samples}`, "totals.unwind needs totals.userStack"],
  [
    `totals: {${TOTALS}, userStack: true, unwind: probes}\natContextSwitch: p`,
    "needs totals.unwind: samples",
  ],
])("refuses %s", (text, message) => {
  const manifest = Buffer.from(`abi: 1\nname: mine\ndescription: Mine\n${text}\n`);
  expect(() => parseManifest(manifest, "mine.yaml")).toThrow(message);
});
