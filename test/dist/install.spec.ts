// What `make dist` wrote, installed outside the checkout.
import { createHash } from "node:crypto";
import { globSync, readFileSync, rmSync } from "node:fs";
import { resolve } from "node:path";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { pythonStats, statsOfEvents } from "../support/gc-truth.ts";
import { ROOT, workload } from "../support/paths.ts";
import { run, succeed, temporaryFolder } from "../support/programs.ts";
import { expectUnwinderLicensed, linkedModules, unpackSource } from "../support/unwinder-licenses.ts";

/** Without the checkout's Node, as a user has it. */
const env = {
  ...process.env,
  PATH: process.env.PATH.split(":")
    .filter((folder) => !folder.startsWith(ROOT))
    .join(":"),
  TRACEGADGET_GADGET_PATH: "",
};
const GIT_URL = `git+file://${ROOT}`;
const built = (pattern) => resolve(globSync(`dist/${pattern}`)[0]);

async function expectTracesGc(command, options) {
  const trace = await succeed(
    [command, "run", "trace-gc", "--local", "-o", "json", "--", "/usr/bin/python3", workload("gc_load.py")],
    { cwd: "/", env, ...options },
  );
  expect(statsOfEvents(trace.events)).toEqual(pythonStats(trace.stderr));
}

async function expectUnwinds(command, options) {
  const program = ["/usr/bin/python3", "-c", "def spin():\n  for _ in range(10**8): pass\nspin()"];
  const { stdout } = await succeed(
    [command, "run", "profile-cpu", "--local", "-o", "folded", "--", ...program],
    {
      cwd: "/",
      env,
      ...options,
    },
  );
  expect(stdout).toMatch(/<module>.*;spin/);
}

async function install(source) {
  const prefix = temporaryFolder();
  await succeed(["npm", "install", "--global", "--prefix", prefix, source], {
    cwd: prefix,
    env,
    timeout: 1_000_000,
  });
  return prefix;
}

it("the npm package runs trace-gc, and without its addon still works with a cluster", async () => {
  const prefix = await install(built("tracegadget-npm-*.tgz"));
  const command = `${prefix}/bin/kubectl-tracegadget`;
  await expectTracesGc(command);
  rmSync(`${prefix}/lib/node_modules/tracegadget/build/addon.node`);
  const { stderr } = await run(
    [command, "run", "trace-gc", "--server", "https://127.0.0.1:1", "--kubeconfig", "/dev/null"],
    { env },
  );
  expect(stderr).toContain("cannot reach the cluster at https://127.0.0.1:1");
});

it("the npm package unwinds with its licences, and without the unwinder says how to build it", async () => {
  const prefix = await install(built("tracegadget-npm-*.tgz"));
  const [command, build] = [`${prefix}/bin/tracegadget`, `${prefix}/lib/node_modules/tracegadget/build`];
  const doctor = async () => (await succeed([command, "doctor", "--local"], { env })).stdout;
  await expectUnwinderLicensed(build);
  await expectUnwinds(command);
  expect(await doctor()).toMatch(/unwinder +ok/);

  rmSync(`${build}/unwinder`);
  const { notices } = await succeed([command, "run", "profile-cpu", "--local", "-o", "json", "--", "true"], {
    env,
  });
  expect(notices.find(({ data }) => data.reason === "FramePointers").data.message).toContain("make build");
  expect(await doctor()).toMatch(/unwinder +absent .*make build/);
});

it("the image has the unwinder's licences", async () => {
  const folder = temporaryFolder();
  await succeed(["tar", "-xf", built("image.tar")], { cwd: folder });
  const [{ Layers }] = JSON.parse(readFileSync(`${folder}/manifest.json`, "utf8"));
  for (const layer of Layers) await succeed(["tar", "-xf", layer], { cwd: folder });
  await expectUnwinderLicensed(`${folder}/opt/tracegadget/build`);
});

it("the source that is shipped builds the BPF programs that the unwinder embeds", async () => {
  const { path, version } = (await linkedModules(`${ROOT}/build`)).profiler;
  const folder = `${await unpackSource(`${ROOT}/build`)}/${path}@${version}/support/ebpf`;
  // The source is written for clang 17, which needs no flag for these attributes.
  const tools = [
    "BPF_CLANG=clang-16 -fdouble-square-bracket-attributes",
    "BPF_LINK=llvm-link-16",
    "LLC=llc-16",
    "STRIP=llvm-strip-16",
  ];
  await succeed(["make", "-C", folder, "amd64", ...tools]);
  // Another release of clang gives other instructions, so the programs and maps are compared by name.
  const symbols = async (objects) =>
    (await succeed(["llvm-nm-16", "--extern-only", "--just-symbol-name", `${objects}/tracer.ebpf.amd64`]))
      .lines;
  const embedded = await symbols(`${ROOT}/build/unwinder-module/vendor/${path}/support/ebpf`);
  expect(embedded).toContain("kprobe__external");
  expect(await symbols(folder)).toEqual(embedded);
});

it("a git URL of the latest commit builds and runs trace-gc", async () => {
  const cwd = temporaryFolder();
  const pack = await succeed(["npm", "pack", "--silent", GIT_URL], { cwd, env, timeout: 1_000_000 });
  await expectTracesGc(`${await install(`${cwd}/${pack.stdout.trim()}`)}/bin/tracegadget`);
});

it("a git URL with -g, which npm cannot build, is refused with the way that works", async () => {
  await expect(install(GIT_URL)).rejects.toThrow("npm pack --silent GIT_URL");
});

it("the plugin archive is the one that the krew manifest names, and needs no Node", async () => {
  const [archive, folder] = [built("tracegadget-*-linux-*.tar.gz"), temporaryFolder()];
  const [{ sha256, bin }] = parse(readFileSync("dist/krew.yaml", "utf8")).spec.platforms;
  expect(createHash("sha256").update(readFileSync(archive)).digest("hex")).toBe(sha256);
  await succeed(
    [
      "sh",
      "-c",
      `tar -xf "$0" && ln -s ${bin} kubectl-tracegadget && mkdir path && ln -s $(which readlink) path`,
      archive,
    ],
    { cwd: folder },
  );
  await expectTracesGc(`${folder}/kubectl-tracegadget`, { env: { PATH: `${folder}/path` } });
  await expectUnwinds(`${folder}/kubectl-tracegadget`, { env: { PATH: `${folder}/path` } });
  await expectUnwinderLicensed(`${folder}/tracegadget/build`);
});
