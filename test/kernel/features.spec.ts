// test/vm/old-kernel.spec.ts has the same tests on a kernel that really lacks features.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { FEATURES, testFeatures } from "../../agent/linux/bpf/needed-features.ts";
import { BpfObject } from "../../agent/linux/bpf/object.ts";
import { ROOT, TRACEGADGET } from "../support/paths.ts";
import { run, succeed } from "../support/programs.ts";

const DOCTOR = [TRACEGADGET, "doctor", "--local"];

it("names each feature in doctor, and finds all that the gadgets use here", async () => {
  const checks = JSON.parse((await succeed([...DOCTOR, "-o", "json"])).stdout);
  const present = checks.filter(({ name }) => name.endsWith(" features")).map(({ detail }) => detail);
  const absent = checks.filter((check) => check.absent).map(({ name }) => name);
  // No built-in gadget needs kprobes, so a developer's kernel may lack them.
  expect(absent.filter((name) => name !== "kprobes")).toEqual([]);
  for (const { name } of FEATURES) expect(present.join().includes(name)).toBe(!absent.includes(name));
});

it("misses a helper, map, program type or hook that no kernel has", () => {
  const invented = [
    { helpers: [1, 9999] },
    { mapType: 9999 },
    { programType: 9999 },
    // This is only the end of a real name.
    { sections: ["fentry/ched_process_exec"] },
    { anySection: ["tp_btf/invented", "iter/invented"] },
  ];
  expect(testFeatures(invented)).toEqual({ missing: invented });
});

it("does not blame the kernel when it may not test it", async () => {
  const { stdout } = await run(["setpriv", "--bounding-set=-all", "--inh-caps=-all", ...DOCTOR]);
  expect(stdout).toMatch(/features +FAILED +not tested, as this process may not load BPF/);
  expect(stdout).not.toContain("lacks");
});

it("names a helper that the kernel lacks, and no version", async () => {
  const image = readFileSync(`${ROOT}/build/bpf/self-inspect.bpf.o`);
  image.writeUInt32LE(9999, image.indexOf(Buffer.of(0x85, 0, 0, 0, 180, 0, 0, 0)) + 4);
  const object = new BpfObject("future", image);
  await expect(object.load()).rejects.toThrow(
    /#9999.*this kernel lacks that helper, or forbids it in such a program$/,
  );
  await object.close();
});
