import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { builtFile } from "../base/installation.ts";
import { findGadget, parseManifest } from "./catalogue.ts";
import { readCheckedManifest, saveCheckedManifest } from "./checked-manifests.ts";

const yamlIn = (folder: string): Buffer => readFileSync(join(folder, "gadget.yaml"));

function copyOf(gadget: string): { root: string; folder: string } {
  const root = mkdtempSync(join(tmpdir(), "checked-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  cpSync(builtFile(`gadgets/${gadget}`), join(root, "mine"), { recursive: true });
  return { root, folder: join(root, "mine") };
}

function edit(path: string, from: string, to: string): void {
  const text = readFileSync(path, "utf8");
  expect(text).toContain(from);
  writeFileSync(path, text.replace(from, to));
}

it.each(readdirSync("gadgets"))("the build saves for %s just what a check gives", (name) => {
  const folder = builtFile(`gadgets/${name}`);
  const yaml = yamlIn(folder);
  expect(readCheckedManifest(folder, yaml)).toStrictEqual(parseManifest(yaml, name));
});

it("does not vouch for an edited manifest", () => {
  const { folder } = copyOf("trace-open");
  expect(readCheckedManifest(folder, yamlIn(folder))).toBeDefined();
  edit(join(folder, "gadget.yaml"), "abi: 1", "abi: 2");
  expect(readCheckedManifest(folder, yamlIn(folder))).toBeUndefined();
});

it("does not vouch for a manifest that was checked with other target sets", () => {
  const { folder } = copyOf("trace-gc");
  expect(readCheckedManifest(folder, yamlIn(folder))).toBeDefined();
  edit(join(folder, "checked.json"), "jvm-gc:", "old-gc:");
  expect(readCheckedManifest(folder, yamlIn(folder))).toBeUndefined();
});

it("does without a result that is cut short or missing", () => {
  const { folder } = copyOf("trace-open");
  writeFileSync(join(folder, "checked.json"), '{"sources":');
  expect(readCheckedManifest(folder, yamlIn(folder))).toBeUndefined();
  rmSync(join(folder, "checked.json"));
  expect(readCheckedManifest(folder, yamlIn(folder))).toBeUndefined();
});

it("checks a user's gadget even if it brings a result of its own", () => {
  const { root, folder } = copyOf("trace-open");
  edit(join(folder, "gadget.yaml"), "abi: 1", "abi: 1\nstray: true");
  saveCheckedManifest(folder, yamlIn(folder), findGadget("trace-open").manifest);
  vi.stubEnv("TRACEGADGET_GADGET_PATH", root);
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(() => findGadget("mine")).toThrow('"stray"');
});

it("takes no path for a gadget's name", () => {
  expect(() => findGadget("../gadgets/trace-open")).toThrow("gadget");
});
