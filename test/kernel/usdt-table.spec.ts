import { expect, it } from "vitest";
import { UsdtSpecs } from "../../agent/abi/usdt-specs.ts";
import { BpfObject } from "../../agent/linux/bpf/object.ts";
import { findGadget } from "../../catalogue/catalogue.ts";

// trace-gc asks for a larger table than libbpf's usual one, since each JVM's file takes many entries.
it.each([
  ["trace-gc", 2048],
  ["test-usdt", 256],
])(
  "gives %s all %i entries of its table of USDT arguments, and says when they are taken",
  async (name, entries) => {
    await using resources = new AsyncDisposableStack();
    const object = resources.adopt(new BpfObject(name, findGadget(name).readObject()), (it) => it.close());
    for (const program of object.sections.keys()) object.skipProgram(program);
    await object.load();
    const specs = new UsdtSpecs(object);
    const add = () => specs.forProbe(0, resources)({ operands: "" });
    expect(new Set(Array.from({ length: entries }, add)).size).toBe(entries);
    expect(add).toThrow(`already has ${entries} forms of USDT site`);
  },
);
