// `make test-stacks` has the whole matrix.
import { it } from "vitest";
import { expectRightInPods, NODE_IN_POD, startProfile, startShops } from "../stacks/pods.ts";
import { FIVE } from "../stacks/shops.ts";
import { Namespace } from "../support/cluster.ts";

it("shows the true callers of Java, Python, Node, Go and C in pods that are older or newer than the trace", async (context) => {
  const shop = await Namespace.create(context);
  const { python, ...others } = { ...FIVE, node: NODE_IN_POD };
  const older = await startShops(shop, "older", others);
  const trace = await startProfile(shop, "profile-cpu");
  const newer = await startShops(shop, "newer", { python });
  await expectRightInPods((name) => name, [...older, ...newer], trace);
});
