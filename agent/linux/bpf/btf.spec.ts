import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { builtFile } from "../../../base/installation.ts";
import { corruptionsOf, holds, outcomeOf } from "../../../test/support/properties.ts";
import { native } from "../native/native.ts";
import { Btf } from "./btf.ts";

const OBJECT = builtFile("gadgets/trace-gc/program.bpf.o");
const bytes = new native.BpfObject(readFileSync(OBJECT), "trace-gc").btf();

it("reads the same structs and enums as bpftool", () => {
  const { types } = JSON.parse(
    execFileSync("/usr/sbin/bpftool", ["-j", "btf", "dump", "file", OBJECT], { encoding: "utf8" }),
  );
  const btf = new Btf(bytes);
  const ofKind = (wanted) => types.filter(({ kind }) => kind === wanted);
  expect(ofKind("STRUCT").length).toBeGreaterThan(10);
  for (const { id, size, members } of ofKind("STRUCT")) {
    const expected = members.map((it) => ({
      name: it.name,
      type: it.type_id,
      bitOffset: it.bits_offset,
      bitSize: it.bitfield_size ?? 0,
    }));
    expect(btf.types[id]).toMatchObject({ kind: "struct", size, members: expected });
  }
  expect(ofKind("ENUM")).not.toEqual([]);
  for (const { id, values } of ofKind("ENUM"))
    expect([...btf.types[id].values]).toEqual(values.map(({ name, val }) => [name, val]));
});

it("reads corrupt BTF or calls it malformed", () =>
  holds(
    fc.property(corruptionsOf(bytes), async (corrupt) => {
      expect(["read", "malformed"]).toContain(
        await outcomeOf(() => new Btf(corrupt).variable("tg_event_type")),
      );
    }),
    1000,
  ));
