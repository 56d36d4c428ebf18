import { expect, it } from "vitest";
import { matchesLabels } from "./label-selector.ts";

it("reads a requirement's values once, however many pods it is tried on", () => {
  let reads = 0;
  const values = new Proxy(
    Array.from({ length: 256 }, (_, index) => `v${index}`),
    {
      get(target, key) {
        reads += Number(/^\d/.test(String(key)));
        return target[key];
      },
    },
  );
  const selector = { matchExpressions: [{ key: "app", operator: "NotIn", values }] };
  const pods = Array.from({ length: 300 }, (_, index) => ({ app: `v${index}` }));
  expect([pods.filter((labels) => matchesLabels(selector, labels)).length, reads]).toEqual([44, 256]);
});
