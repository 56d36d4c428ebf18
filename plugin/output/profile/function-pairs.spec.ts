import { expect, it } from "vitest";
import { FrameReader } from "./frame-reader.ts";
import { movedFunctions } from "./function-pairs.ts";

/** Whether the first frame of each side counts as the same function. */
function isSame(before, after) {
  const [old, next] = [before, after].map((frames) =>
    new FrameReader().read(frames).map((it) => it.function),
  );
  return (movedFunctions(old, next).get(old[0].id) ?? old[0]).id === next[0].id;
}

it.each([
  ["price [/app/cart.py:10]", "price [/app/cart.py:14]"],
  ["price [/srv/old/cart.py:10]", "price [/opt/new/cart.py:10]"],
  ["price [/tmp/before.py:10]", "price [/tmp/after.py:10]"],
  ["loads [/usr/lib/python3.11/json/__init__.py:9]", "loads [/usr/local/lib/python3.13/json/__init__.py:8]"],
  ["render [/app/main.3fa9c2d1.js:1]", "render [/app/main.b7e01c55.js:1]"],
  ["main.work [/build/a.go:9]", "main.work [/src/b.go:9]"],
  ["work [/v1/app]", "work [/bin/shop-next]"],
  ["0x1234 [/lib/libpython3.11.so.1.0]", "0x99 [/usr/lib/libpython3.12.so.1.0]"],
  ["work.isra.0 [/app]", "work.constprop.3 [/app]"],
  ["shop::work::h0123456789abcdef [/app]", "shop::work::hfedcba9876543210 [/app]"],
  ["a.B$$Lambda$14/0x0000000800c03000.run [java:]", "a.B$$Lambda/0x00007f11a4001230.run [java:]"],
  ["a.B$$Lambda$1/531885035.run [java:]", "a.B$$Lambda$27+<hidden>.run [java:]"],
  ["jdk.proxy2.$Proxy12.find [java:]", "jdk.proxy3.$Proxy87.find [java:]"],
])("takes %s and %s for one function", (before, after) => {
  const shared = "main [/app/main.py:1]";
  expect(isSame([before, shared], [after, shared])).toBe(true);
});

it.each([
  ["get [/app/orders/views.py:1]", "get [/app/cart/views.py:1]"],
  ["get [/work/views.py:1]", "get [/venv/site-packages/requests/api.py:1]"],
  ["0x10 [/lib/libz.so.1]", "0x10 [/lib/libssl.so.3]"],
  ["a.B.lambda$run$0 [B.java:1]", "a.B.lambda$run$1 [B.java:1]"],
])("keeps %s and %s apart", (before, after) => {
  const shared = "main [/app/main.py:1]";
  expect(isSame([before, shared], [after, shared])).toBe(false);
});

it("pairs namesakes by the ends of their paths", () => {
  const side = (root, ...folders) => folders.map((folder) => `get [${root}/${folder}/views.py:1]`);
  expect(isSame(side("/old", "cart", "orders"), side("/new", "cart", "orders"))).toBe(true);
  expect(isSame(side("/old", "cart", "orders"), side("/new", "orders", "cart"))).toBe(false);
});
