import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { parseManifest } from "../../catalogue/catalogue.ts";
import { workload } from "../../test/support/paths.ts";
import { ElfFile } from "../linux/elf/elf-file.ts";
import { findFunction } from "../linux/elf/symbols.ts";
import { chooseMethod } from "./choose-method.ts";
import { isTarget } from "./is-target.ts";

const POLICY = { unsafe: false, kernelProbeSparesSeccomp: async () => true, isReturnProbe: () => false };

function open(path) {
  const bytes = readFileSync(path);
  return ElfFile.open({ size: bytes.length, read: async (at, length) => bytes.subarray(at, at + length) });
}

function targetWith(probes, keys = "") {
  const yaml = `{abi: 1, name: a, description: b, targets: [{name: t, files: [c], ${keys} methods: [{name: m, probes: [${probes}]}]}]}`;
  return parseManifest(Buffer.from(yaml), "gadget.yaml").targets[0];
}

it("probes a function with several names once, and an exit that functions share once, before any entry", async () => {
  const elf = await open(workload("own-libraries/libtcmalloc_minimal.so.4"));
  const target = targetWith(
    "{program: first, exit: out, functions: [malloc, absent, _Znwm]}, {program: second, exit: out, functions: [tc_malloc]}",
  );
  const { probes } = await chooseMethod(elf, target, POLICY);
  const addresses = [...(await findFunction(elf, "malloc")), ...(await findFunction(elf, "_Znwm"))];
  expect(probes.slice(-2)).toEqual(
    addresses.map(({ address }) => ({ kind: "entry", program: "first", address })),
  );
  const exits = probes.slice(0, -2);
  expect(new Set(exits.map(({ kind, program }) => `${kind} ${program}`))).toEqual(new Set(["exit out"]));
  expect(new Set(exits.map(({ address }) => address)).size).toBe(exits.length);
});

it("leaves out the entry of a function whose return cannot be seen, and says so", async () => {
  const elf = await open(workload("exits-gcc"));
  const probing = (names, optional) =>
    targetWith(`{program: in, exit: out, functions: [${names}], optional: ${optional}}`);
  const { probes, omissions } = await chooseMethod(
    elf,
    probing("only_ends_in_pointer, ends_in_pointer", true),
    POLICY,
  );
  expect(probes.map(({ kind }) => kind)).toEqual(["return", "entry"]);
  expect(omissions).toEqual([
    expect.stringMatching(/^calls of only_ends_in_pointer are not seen, as .*function pointer/),
  ]);
  await expect(chooseMethod(elf, probing("only_ends_in_pointer", true), POLICY)).rejects.toThrow(
    /function pointer/,
  );
  await expect(chooseMethod(elf, probing("only_ends_in_pointer, main", false), POLICY)).rejects.toThrow(
    /function pointer/,
  );
});

it.each([
  ["defines: [SSL_read],", "tls-static", false],
  ["contains: [SSL_read],", "tls-static", true],
  ["contains: [SSL_read],", "tls-stripped", false],
  ["contains: [SSL_read], mentions: [ssl_lib.c],", "tls-stripped", true],
  ["contains: [SSL_read], mentions: [ssl_lib.c],", "tls-openssl", false],
])("with %s takes %s for the target: %s", async (keys, name, matches) => {
  const target = targetWith("{program: p, functions: [SSL_read]}", keys);
  expect(await isTarget(await open(workload(name)), target, false)).toBe(matches);
});
