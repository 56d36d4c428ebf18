import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { runtimeDataFiles } from "../base/installation.ts";
import { parseManifest, parsePackagedManifest } from "./catalogue.ts";
import { gadgetManifest } from "./manifest.ts";
import { assemblePackage } from "./package-format.ts";
import { targetSets } from "./target-sets.ts";
import { activeTargets } from "./targets.ts";

const OWN_TARGET = "{name: own, files: [c], methods: [{name: symbol, probes: [{program: p, symbols: [f]}]}]}";
const manifestWith = (...targets) =>
  Buffer.from(`# A comment.\nabi: 1\nname: mine\ndescription: "no"\ntargets: [${targets.join(", ")}]\n`);
const parseTargets = (...targets) => parseManifest(manifestWith(...targets), "mine.yaml");

it("puts a set's targets in the place of its name, under the manifest's condition", () => {
  const manifest = parseTargets("{set: jvm-gc, when: {java: [true]}}", OWN_TARGET, "{set: cpython-gc}");
  const namesFor = (params) => activeTargets(manifest, params).map(({ name }) => name);
  expect(namesFor({ java: true })).toEqual(["jvm", "own", "python"]);
  expect(namesFor({ java: false })).toEqual(["own", "python"]);
  expect(manifest.targets[0].files).toEqual(["libjvm.so"]);
  expect(parseTargets("{set: jvm-gc}").targets[0].when).toEqual({});
});

it.each([
  [
    "{set: jvm-cg}",
    /targets\[1\]: unknown target set "jvm-cg"; did you mean "jvm-gc"\? \(known: .*cpython-gc/,
  ],
  ["{set: jvm-gc, files: [x]}", /targets\[1\]: unknown field "files".*known: set, when/],
  ["{set: [jvm-gc]}", /targets\[1\]: set: .*expected string/],
  ["{set: jvm-gc, when: {java: true}}", /targets\[1\]: when\.java: .*expected array/],
  ["{name: other}", /targets\[1\]\.files: is required/],
  ["null", /targets\[1\]: .*expected object/],
])("refuses the entry %s", (entry, reason) => {
  expect(() => parseTargets("{set: cpython-gc}", entry)).toThrow(reason);
});

it("ships only sets that are valid, have names of their own, and leave `when` to the manifest", () => {
  const names = runtimeDataFiles("targets.yaml").flatMap((path) =>
    Object.keys(parse(readFileSync(path, "utf8"))),
  );
  expect(names).toEqual([...targetSets().keys()]);
  for (const [name, members] of targetSets()) {
    expect(parseTargets(`{set: ${name}}`).targets).toHaveLength(members.length);
    for (const member of members) expect(member).not.toHaveProperty("when");
  }
});

describe("a package", () => {
  const object = Buffer.alloc(65);
  object.write("\x7fELF");
  object.writeUInt16LE(247, 18);
  const packagedYaml = async (source) =>
    (await assemblePackage(source, new Map([["amd64", object]]))).blobs[0];

  it("holds the targets of its sets, so that a reader needs no sets", async () => {
    const source = manifestWith("{set: jvm-gc, when: {java: [true]}}", OWN_TARGET, "{set: cpython-gc}");
    const withoutSets = gadgetManifest.parse(parse(String(await packagedYaml(source))));
    expect(withoutSets).toEqual(parseManifest(source, "mine.yaml"));
  });

  it("holds a manifest without sets byte for byte", async () => {
    expect(await packagedYaml(manifestWith(OWN_TARGET))).toEqual(manifestWith(OWN_TARGET));
  });

  it("is refused if another tool left the name of a set in it", () => {
    expect(() => parsePackagedManifest(manifestWith("{set: jvm-gc}"))).toThrow(
      /names a target set.*gadget build/,
    );
  });
});
