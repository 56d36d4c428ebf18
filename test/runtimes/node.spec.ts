import { copyFileSync, cpSync, mkdirSync, readdirSync } from "node:fs";
import { open } from "node:fs/promises";
import { describe, expect, it } from "vitest";
import { ElfFile } from "../../agent/linux/elf/elf-file.ts";
import { v8Reader } from "../../agent/runtimes/v8/reader.ts";
import { traceCommand } from "../support/local-tracing.ts";
import { expectExactSizes, expectLoggedPauses, fetchedNode, strippedCopy } from "../support/node-gc.ts";
import { conda } from "../support/paths.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";
import { recordRow } from "../support/runtime-table.ts";

const official = (version, arch = process.arch) => `${fetchedNode("official", version, arch)}/bin/node`;

/** During its 24 line, Node stopped exporting the collector's functions. */
const sourceIfStripped = (version) =>
  version.startsWith("24.") && version !== "24.0.0" ? "located" : "symbol";

async function expectRow(build, variant, node, source) {
  const { events } = await expectLoggedPauses(node, source);
  await expectExactSizes(node, source);
  recordRow({ runtime: "Node", build, variant, source, events });
}

/** The launcher looks for libnode.so beside itself first, and finds the other libraries where they were. */
async function strippedEnvironment(home) {
  const copy = temporaryFolder();
  const library = readdirSync(`${home}/lib`).find((name) => /^libnode\.so\.\d+$/.test(name));
  for (const folder of ["bin", "lib"]) mkdirSync(`${copy}/${folder}`);
  copyFileSync(`${home}/bin/node`, `${copy}/bin/node`);
  await strippedCopy(`${home}/lib/${library}`, `${copy}/lib/${library}`);
  return ["env", `LD_LIBRARY_PATH=${copy}/lib:${home}/lib`, `${copy}/bin/node`];
}

describe.each([
  "18.0.0",
  "18.20.8",
  "19.8.1",
  "20.20.2",
  "21.7.3",
  "22.24.0",
  "23.11.1",
  "24.0.0",
  "24.24.0",
])("the official Node %s", (version) => {
  const build = `official ${version}`;
  it("agrees with its log", () => expectRow(build, "as built", [official(version)], "symbol"));
  it("agrees with its log when stripped", async () =>
    expectRow(build, "stripped", [await strippedCopy(official(version))], sourceIfStripped(version)));
});

describe.each(["18.20.5", "20.20.2", "22.22.3", "24.16.0"])("conda-forge's Node %s", (version) => {
  const build = `conda-forge ${version}`;
  const home = () => conda(`nodejs=${version}`);
  it("agrees with its log", () => expectRow(build, "as built", [`${home()}/bin/node`], "symbol"));
  it("agrees with its log when stripped", async () =>
    expectRow(build, "stripped", await strippedEnvironment(home()), sourceIfStripped(version)));
});

it.each([
  ["Debian 12's 18", "bookworm"],
  ["Debian 13's 20", "trixie"],
])("%s agrees with its log", (build, release) =>
  expectRow(build, "stripped", ["chroot", fetchedNode("debian", release), "/usr/bin/node"], "symbol"),
);

describe.each(["22.20.0", "24.19.0"])("Node %s for musl", (version) => {
  it("agrees with its log when stripped", async () => {
    const root = temporaryFolder();
    cpSync(`${fetchedNode("musl", version)}/lib`, `${root}/lib`, { recursive: true });
    await strippedCopy(`${fetchedNode("musl", version)}/node`, `${root}/node`);
    await expectRow(
      `PyPI ${version} for musl`,
      "stripped",
      ["chroot", root, "/node"],
      sourceIfStripped(version),
    );
  });
});

// From Node 21 on, the flag also changes how the heap's limit is worked out.
it.each([
  ["18.20.8", "--minor-mc", "Minor Mark-Compact"],
  ["20.20.2", "--minor-mc", "Minor Mark-Compact"],
  ["21.7.3", "--minor-ms", "Minor Mark-Sweep"],
  ["22.24.0", "--minor-ms", "Minor Mark-Sweep"],
  ["24.24.0", "--minor-ms", "Minor Mark-Sweep"],
])("Node %s agrees with its log under %s", async (version, flag, operation) => {
  const { events } = await expectLoggedPauses([official(version)], "symbol", { flags: [flag] });
  expect(events.map(({ data }) => data.operation)).toContain(operation);
});

it("reads that flag in a library too", async () => {
  const node = `${conda("nodejs=22.22.3")}/bin/node`;
  await expectLoggedPauses([node], "symbol", { flags: ["--minor-ms"] });
});

it("traces a later release as unverified", async () => {
  const node = await strippedCopy(official("25.9.0"));
  await expectLoggedPauses([node], "located", { reasons: ["Attached", "Unverified"] });
});

it("refuses an earlier release", async () => {
  const trace = await traceCommand("trace-gc", [official("16.20.2"), "--expose-gc", "-e", "gc()"]);
  expect(trace.events).toEqual([]);
  expect(trace.notices.at(-1).data).toEqual({
    reason: "Unsupported",
    message: expect.stringContaining("is older than that of Node 18"),
  });
});

describe("the reader, on files for arm64", () => {
  async function examine(path, method) {
    await using handle = await open(path);
    const build = await v8Reader.read(await ElfFile.read(handle));
    return {
      facts: build.facts,
      sites: [await build.sites(`${method}_start`), await build.sites(`${method}_end`)],
    };
  }

  // V8's classes have the same layout on both architectures, and x86-64's offsets are judged by the log above.
  it.each(["18.20.8", "20.20.2", "22.24.0", "24.24.0"])(
    "finds the same members in %s as on x86-64",
    async (version) => {
      const [arm, intel] = [
        await examine(official(version, "arm64"), "symbol"),
        await examine(official(version, "x64"), "symbol"),
      ];
      const membersOf = ({ facts }) => ({
        ...facts,
        limit: { ...facts.limit, flag_address: facts.limit.flag_address > 0 },
      });
      expect(membersOf(arm)).toEqual(membersOf(intel));
    },
  );

  it("finds without symbols what it finds with them", async () => {
    const [node, stripped] = [official("24.24.0", "arm64"), `${temporaryFolder()}/node`];
    // The machine's own strip may know only its own architecture.
    await succeed(["llvm-strip-16", "--strip-all", node, "-o", stripped]);
    expect(await examine(stripped, "located")).toEqual(await examine(node, "symbol"));
  });
});
