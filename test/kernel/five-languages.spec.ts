// `make test-stacks` has the whole matrix.
import { it } from "vitest";
import { attachTo, expectRightOnceWarm } from "../stacks/local.ts";
import { FIVE } from "../stacks/shops.ts";

it("shows the true callers of running Java, Python, Node, Go and C in one profile, and none of their twins", async () => {
  await expectRightOnceWarm((name) => name, await attachTo(FIVE));
});
