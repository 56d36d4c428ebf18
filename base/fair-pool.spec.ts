import { expect, it } from "vitest";
import { FairPool } from "./fair-pool.ts";

function poolOf(...limits) {
  const [pool, evicted] = [new FairPool(...limits), []];
  const take = (name, size) => {
    const share = pool.open(name[0], () => evicted.push(name));
    share.resize(size);
    return share;
  };
  return { take, evicted };
}

it("takes the oldest share from whoever holds the most, though another asked for the room", () => {
  const { take, evicted } = poolOf(10);
  take("a1", 1);
  take("b1", 4);
  take("b2", 5);
  expect(evicted).toEqual([]);
  take("a2", 2);
  expect(evicted).toEqual(["b1"]);
});

it("holds each owner to a limit of their own", () => {
  const { take, evicted } = poolOf(10, 2);
  for (const name of ["a1", "b1", "a2", "a3"]) take(name, 1);
  expect(evicted).toEqual(["a1"]);
});

it("counts nothing for a share that is released or evicted", () => {
  const { take, evicted } = poolOf(10);
  const [released, large] = [take("a1", 9), take("b1", 11)];
  released.release();
  for (const share of [released, large]) share.resize(9);
  take("c1", 10);
  expect(evicted).toEqual(["b1"]);
});
