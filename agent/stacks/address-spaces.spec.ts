import { expect, it } from "vitest";
import { AddressSpaces, ANY_LAYOUT } from "./address-spaces.ts";

const regionOf = (path) => ({ range: { start: 4096, end: 8192, fileOffset: 0 }, identity: path, path });
const PARENT = { workloadId: 1, pid: 10, layoutId: 7 };

it("lends a parent's regions to its forks, and to no other program or container", () => {
  const spaces = new AddressSpaces();
  spaces.add(PARENT, [regionOf("/server")]);
  const inherited = (key) =>
    spaces.inheritedRegion(spaces.spaceOf({ ...PARENT, pid: 11, ...key }), 5000)?.path;
  expect([{}, { layoutId: 9 }, { workloadId: 2 }].map(inherited)).toEqual(["/server", undefined, undefined]);
});

it("keeps a process's programs apart, and takes the latest for a stack that has no layout", () => {
  const spaces = new AddressSpaces();
  spaces.add(PARENT, [regionOf("/wrapper")]);
  spaces.add({ ...PARENT, layoutId: 9 }, [regionOf("/server")]);
  const own = (layoutId) => spaces.ownRegion(spaces.spaceOf({ ...PARENT, layoutId }), 5000)?.path;
  expect([7, 9, ANY_LAYOUT].map(own)).toEqual(["/wrapper", "/server", "/server"]);
});

it("forgets the processes that were used longest ago, but not a parent whose children keep coming", () => {
  const spaces = new AddressSpaces();
  const idle = { ...PARENT, pid: 9, layoutId: 3 };
  for (const key of [idle, PARENT]) spaces.add(key, [regionOf("/server")]);
  const named = Array.from({ length: 20_000 }, (_, index) =>
    spaces.inheritedRegion(spaces.spaceOf({ ...PARENT, pid: 100 + index }), 5000),
  );
  expect(named).not.toContain(undefined);
  expect(spaces.ownRegion(spaces.spaceOf(idle), 5000)).toBeUndefined();
});
