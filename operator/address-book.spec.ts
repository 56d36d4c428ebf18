import { expect, it } from "vitest";
import { AddressBook, holderOf } from "./address-book.ts";

const MINUTE = 60_000;
const pod = (name, createdMs, addresses) =>
  holderOf(
    "pod",
    { name, uid: name, namespace: "shop", creationTimestamp: new Date(createdMs).toISOString() },
    addresses,
  );

it("names a reused address after the pod that had it at the time", () => {
  const book = new AddressBook();
  const [first, pending, second] = [
    pod("first", 10 * MINUTE, ["10.0.0.1", "fd00::1"]),
    pod("second", 0, []),
    pod("second", 0, ["10.0.0.1"]),
  ];
  book.update(first, undefined);
  book.update(pending, undefined);
  book.update(undefined, first, 20 * MINUTE);
  book.update(second, pending, 30 * MINUTE);
  const namesAt = (address) => [5, 15, 21, 40].map((minute) => book.holderAt(address, minute * MINUTE)?.name);
  expect(namesAt("10.0.0.1")).toEqual([undefined, "pod/shop/first", "pod/shop/second", "pod/shop/second"]);
  expect(namesAt("fd00::1")).toEqual([undefined, "pod/shop/first", "pod/shop/first", undefined]);
});

it("forgets the oldest of the pods that have gone", () => {
  const book = new AddressBook();
  for (let number = 0; number <= 20_000; number++) {
    const holder = pod(`p${number}`, 0, [`fd00::${number}`]);
    book.update(holder, undefined);
    book.update(undefined, holder, MINUTE);
  }
  expect(["fd00::0", "fd00::1"].map((address) => book.holderAt(address, 0)?.name)).toEqual([
    undefined,
    "pod/shop/p1",
  ]);
});
