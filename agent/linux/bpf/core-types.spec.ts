import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import * as fc from "fast-check";
import { expect, it, onTestFinished } from "vitest";
import { builtFile } from "../../../base/installation.ts";
import { corruptionsOf, holds } from "../../../test/support/properties.ts";
import { Btf } from "./btf.ts";
import { BtfExcerpt } from "./btf-excerpt.ts";
import { readCoreRelocations } from "./core-relocations.ts";
import { coreTypesFor, excerptFor } from "./core-types.ts";
import { modulesDefine } from "./kernel-btf.ts";
import { RawBtf } from "./raw-btf.ts";

const imageOf = (gadget: string): Buffer => readFileSync(builtFile(`gadgets/${gadget}/program.bpf.o`));
const relocations = readCoreRelocations(imageOf("trace-open"));
const { local } = relocations;

// Here an object's own types stand in for the kernel's, so every type that it asks for is there.
it("keeps each type that a relocation starts at, with all its flavours", () => {
  const { types } = new Btf(excerptFor(relocations, local, () => true));
  const roots = Array.from(relocations.kindsByRoot.keys(), (id) => local.nameOf(id));
  expect(roots).toContainEqual(expect.stringMatching(/^task_struct___/));
  expect(types.map(({ name }) => name)).toEqual(expect.arrayContaining(roots));
  expect(local.named("task_struct").map((id) => local.nameOf(id))).toEqual(
    expect.arrayContaining(roots.filter((name) => name.startsWith("task_struct"))),
  );
});

it("leaves a type that the kernel lacks to libbpf if a module has it", () => {
  const withoutTypes = new RawBtf(new BtfExcerpt(local, new Set()).encode());
  expect(excerptFor(relocations, withoutTypes, () => true)).toBeUndefined();
  expect(excerptFor(relocations, withoutTypes, () => false)).toBeDefined();
});

it("finds a module's types, whether their names are among its own strings or the kernel's", () => {
  const folder = mkdtempSync(`${tmpdir()}/modules-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const emptyStruct = (name: number): number[] => [name, 4 << 24, 0];
  const types = [
    ...emptyStruct(local.strings.length),
    ...emptyStruct(local.strings.indexOf("\0real_parent\0") + 1),
  ];
  const words = Uint32Array.of(0x1eb9f, 24, 0, 24, 24, 8, ...types);
  writeFileSync(
    `${folder}/nf_conntrack`,
    Buffer.concat([Buffer.from(words.buffer), Buffer.from("nf_conn\0")]),
  );
  const found = ["nf_conn___mine", "real_parent", "task_struct"].map((name) =>
    modulesDefine([name], local, folder),
  );
  expect(found).toEqual([true, true, false]);
});

it("leaves an object that asks for the id of a kernel's type to libbpf", () => {
  const asksForId = readCoreRelocations(imageOf("trace-tcp-drop"));
  expect(excerptFor(asksForId, asksForId.local, () => false)).toBeUndefined();
});

it("leaves a corrupt object to libbpf, without an error of its own", () =>
  holds(
    fc.property(corruptionsOf(imageOf("trace-open")), (image) => {
      expect(() => coreTypesFor(image)).not.toThrow();
    }),
  ));
