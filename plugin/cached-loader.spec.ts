// Each run is a process of its own, because V8 would otherwise reuse what it has compiled in this one.
import { isAscii } from "node:buffer";
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { builtFile } from "../base/installation.ts";
import { kindOfRun } from "./cached-loader.ts";
import { MAX_CACHE_FILES } from "./code-cache.ts";

const LOAD = `
  import { CachedLoader } from ${JSON.stringify(join(import.meta.dirname, "cached-loader.ts"))};
  new CachedLoader(process.argv[1], "test").load(process.argv[2]);`;
const saying = (word: string): string => `function say() { console.log("${word}"); } say();`;

function installation(source: string) {
  const root = fs.mkdtempSync(join(tmpdir(), "loader-"));
  onTestFinished(() => fs.rmSync(root, { recursive: true }));
  const [cache, main] = [join(root, "cache"), join(root, "main.cjs")];
  fs.writeFileSync(main, source);
  const run = (flags: string[] = [], env = {}): string =>
    execFileSync(process.execPath, [...flags, "--input-type=module", "-e", LOAD, cache, main], {
      encoding: "utf8",
      env,
    }).trim();
  const saved = (): string[] => fs.readdirSync(cache).map((name) => join(cache, name));
  return { root, cache, main, run, saved };
}

it("saves the functions that ran, for its owner alone, and V8 takes them in the next run", () => {
  const { run, cache, saved } = installation(saying("hello"));
  const reads = (output: string): number => output.match(/\[Deserializing from \d+ bytes/g)?.length ?? 0;
  const first = run(["--profile-deserialization"]);
  const [file] = saved();
  // The text is a constant of the inner function, which V8 compiles only when it is called.
  expect(fs.readFileSync(file).includes("hello")).toBe(true);
  expect([cache, file].map((path) => fs.statSync(path).mode & 0o077)).toEqual([0, 0]);
  const second = run(["--profile-deserialization"]);
  expect(second).toContain("hello");
  expect(second).toContain(`[Deserializing from ${fs.statSync(file).size - 4} bytes`);
  expect(reads(second)).toBe(reads(first) + 1);
});

it("runs the new code after an edit that keeps the file's size and time", () => {
  const { run, main } = installation(saying("old"));
  fs.utimesSync(main, 1, 1);
  expect(run()).toBe("old");
  fs.writeFileSync(main, saying("new"));
  fs.utimesSync(main, 1, 1);
  expect([run(), run()]).toEqual(["new", "new"]);
});

it.each([
  ["changed", (bytes: Buffer) => Buffer.from(bytes.toString("latin1").replace("hello", "jello"), "latin1")],
  ["cut short", (bytes: Buffer) => bytes.subarray(0, 100)],
  ["empty", () => Buffer.alloc(0)],
])("replaces bytecode that is %s", (_, damage) => {
  const { run, saved } = installation(saying("hello"));
  run();
  const [file] = saved();
  fs.writeFileSync(file, damage(fs.readFileSync(file)));
  expect(run()).toBe("hello");
  expect(fs.readFileSync(file).includes("hello")).toBe(true);
});

it("runs with other options of V8 than the bytecode was made with", () => {
  const { run } = installation(saying("hello"));
  expect([run(), run(["--no-opt"]), run()]).toEqual(["hello", "hello", "hello"]);
});

it("keeps nothing of the surroundings of the run that saved it", () => {
  const { run } = installation("console.log(process.env.WORD, new Date(0).getHours(), Math.random());");
  const [first, second] = [
    { WORD: "one", TZ: "UTC" },
    { WORD: "two", TZ: "Asia/Tokyo" },
  ].map((env) => run([], env).split(" "));
  expect([first.slice(0, 2), second.slice(0, 2)]).toEqual([
    ["one", "0"],
    ["two", "9"],
  ]);
  expect(second[2]).not.toBe(first[2]);
});

it("runs where nothing can be saved", () => {
  const { run, cache } = installation(saying("hello"));
  fs.writeFileSync(cache, "a file in place of the folder");
  expect(run()).toBe("hello");
});

it("saves nothing of a run that fails", () => {
  const { run, cache } = installation("process.exitCode = 2;");
  expect(run).toThrow("Command failed");
  expect(fs.existsSync(cache)).toBe(false);
});

it("loads a library once, in any encoding, and tells it where it is", () => {
  const { run, root, saved } = installation(
    'console.log(require("./a.cjs") === require("./a.cjs"), require("./a.cjs").said);',
  );
  fs.writeFileSync(
    join(root, "a.cjs"),
    'exports.said = "µ " + require("node:path").basename(__filename); // End',
  );
  expect([run(), run()]).toEqual(["true µ a.cjs", "true µ a.cjs"]);
  expect(saved()).toHaveLength(2);
});

it("makes room by removing the oldest files", () => {
  const { run, cache, saved } = installation(saying("hello"));
  fs.mkdirSync(cache);
  for (let age = 0; age < MAX_CACHE_FILES; age++) {
    fs.writeFileSync(join(cache, String(age)), "");
    fs.utimesSync(join(cache, String(age)), 1000 - age, 1000 - age);
  }
  run();
  expect(saved()).toHaveLength(MAX_CACHE_FILES);
  expect(saved()).not.toContain(join(cache, String(MAX_CACHE_FILES - 1)));
});

it.each([
  ["run trace-open --local --token secret", "run --local"],
  ["run trace-exec -- ls --help", "run"],
  ["--token secret logs -h", " -h"],
])("takes `%s` for the kind `%s`", (line, kind) => {
  expect(kindOfRun(line.split(" "))).toBe(kind);
});

// One other character doubles the text's size in memory. The bundler escapes them, except in regular expressions.
it("the plugin's bundle is ASCII", () => {
  expect(isAscii(fs.readFileSync(builtFile("plugin-main.cjs")))).toBe(true);
});
