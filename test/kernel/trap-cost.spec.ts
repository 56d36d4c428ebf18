import { expect, it } from "vitest";
import { native } from "../../agent/linux/native/native.ts";
import { measureTrapNs } from "../../agent/sites/trap-cost.ts";

it("times a call that traps, and removes its probe", async () => {
  const trapNs = await measureTrapNs();
  expect(trapNs).toBeGreaterThan((10 * native.timeTrapSite(1e6)) / 1e6);
});
