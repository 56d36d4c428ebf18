// What `make dist` wrote, installed outside the checkout.
import { createHash } from "node:crypto";
import { globSync, readFileSync, rmSync } from "node:fs";
import { resolve } from "node:path";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { pythonStats, statsOfEvents } from "../support/gc-truth.ts";
import { ROOT, workload } from "../support/paths.ts";
import { run, succeed, temporaryFolder } from "../support/programs.ts";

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
});
