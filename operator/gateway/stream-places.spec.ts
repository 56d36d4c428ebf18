import { expect, it } from "vitest";
import { StreamPlaces } from "./stream-places.ts";

it("bounds a namespace's streams however many users it makes", () => {
  const places = new StreamPlaces({ streamsPerUser: 2, streamsPerNamespace: 3 });
  const take = (user, namespace) => places.take(user, namespace, () => undefined);
  const [first] = [take("a", "shop"), take("a", "shop"), take("b", "shop")];
  expect(() => take("a", "bank")).toThrow('user "a" has 2 streams open already');
  expect(() => take("c", "shop")).toThrow("namespace shop has 3 streams open already");
  take("c", "bank");
  first.leave();
  take("a", "shop");
});

it("drops the streams of the namespace whose readers hold the most", () => {
  const [places, dropped] = [new StreamPlaces({ streamsPerUser: 99, streamsPerNamespace: 99 }), []];
  const stall = (namespace, mebibytes) =>
    places.take("a", namespace, () => dropped.push(namespace)).hold(mebibytes * 1024 ** 2);
  stall("bank", 8);
  for (let count = 0; count < 30; count++) stall("shop", 4);
  expect(dropped).toEqual(Array(9).fill("shop"));
});
