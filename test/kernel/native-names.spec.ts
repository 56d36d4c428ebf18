// Names of native frames that depend on a container's other files, or on a process that has gone.
import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { expect, it } from "vitest";
import { FakeNode } from "../support/container-node.ts";
import { traceCommand } from "../support/local-tracing.ts";
import { workload } from "../support/paths.ts";
import { eventually, temporaryFolder } from "../support/programs.ts";

const NAMED = ["probed", "shop::Cart::total<int>", "shop::checkout", "main"];
const UNNAMED = ["probed", "0x", "0x", "0x"];
const SPEC = { trace: ['app:probed "%U", arg1'], params: { userStack: true } };

const functionsOf = ({ userStack }) => userStack.slice(0, 4).map((frame) => /^0x|^[^.+]+/.exec(frame)[0]);

function pathById(program) {
  const notes = execFileSync("readelf", ["-n", workload(program)], { encoding: "utf8" });
  const [, first, rest] = /Build ID: (..)(\w+)/.exec(notes);
  return `/usr/lib/debug/.build-id/${first}/${rest}.debug`;
}

/** Makes a root that holds these workloads, at these paths. */
function rootWith(files) {
  const root = temporaryFolder();
  for (const [path, name] of Object.entries(files)) {
    mkdirSync(dirname(root + path), { recursive: true });
    copyFileSync(workload(name), root + path);
  }
  return root;
}

/** Runs /srv/app in a root, with the machine's libraries. Containers that run one program share its file, as with an image. */
function inRoot(root, program) {
  const libraries = execFileSync("ldd", [program], { encoding: "utf8" }).match(/\/\S+/g);
  for (const path of [...libraries, "/srv/app"]) {
    mkdirSync(dirname(root + path), { recursive: true });
    if (path === "/srv/app") writeFileSync(root + path, "");
    else copyFileSync(path, root + path);
  }
  const script = 'mount --bind "$1" "$0/srv/app" && exec chroot "$0" /srv/app';
  return ["unshare", "--mount", "--propagation=private", "sh", "-c", script, root, program];
}

function copyOf(name) {
  const path = `${temporaryFolder()}/app`;
  copyFileSync(workload(name), path);
  return path;
}

it("names frames from a debug file only in the container that has it, and only if it is of the same build", async () => {
  const [node, withId, withoutId] = [
    new FakeNode(),
    copyOf("shop-stripped"),
    copyOf("shop-without-id-stripped"),
  ];
  const linksOut = rootWith({});
  mkdirSync(`${linksOut}/srv`);
  symlinkSync(workload("shop.debug"), `${linksOut}/srv/shop.debug`);
  const containers = {
    byId: [withId, rootWith({ [pathById("shop")]: "shop.debug" }), NAMED],
    without: [withId, rootWith({}), UNNAMED],
    linksOut: [withId, linksOut, UNNAMED],
    beside: [withId, rootWith({ "/srv/shop.debug": "shop.debug" }), NAMED],
    below: [withId, rootWith({ "/srv/shop.debug": "ticker", "/srv/.debug/shop.debug": "shop.debug" }), NAMED],
    otherBuild: [withId, rootWith({ [pathById("shop")]: "shop-other-build.debug" }), UNNAMED],
    byCrc: [
      withoutId,
      rootWith({ "/usr/lib/debug/srv/shop-without-id.debug": "shop-without-id.debug" }),
      NAMED,
    ],
    otherCrc: [withoutId, rootWith({ "/srv/shop-without-id.debug": "shop-other-build.debug" }), UNNAMED],
  };
  const programs = Object.entries(containers).map(([pod, [program, root]]) =>
    node.run(pod, inRoot(root, program)),
  );
  for (const program of programs) await program.until(/ready/);
  const { dataOf } = await node.trace(SPEC);
  for (const program of programs) await program.ask("");
  const warnings = (pod) => dataOf("notice", pod).filter(({ reason }) => reason === "SymbolsUnreadable");
  for (const [pod, [, , names]] of Object.entries(containers)) {
    await eventually(() => expect(dataOf("event", pod)).toHaveLength(1));
    const [event] = dataOf("event", pod);
    expect([pod, functionsOf(event), warnings(pod).length]).toEqual([
      pod,
      names,
      Number(pod.startsWith("other")),
    ]);
  }
  expect(dataOf("event", "byId")[0].message).toBe("shop::refund+0x0");
  expect(warnings("otherBuild")[0].message).toMatch(/srv\/app may lack names: .*comes from another build/);
});

it("finds the debug file after the container's last process has exited and its program has been deleted", async () => {
  const [node, path] = [new FakeNode(), copyOf("shop-stripped")];
  const program = node.run("job", inRoot(rootWith({ [pathById("shop")]: "shop.debug" }), path));
  await program.until(/ready/);
  const { dataOf } = await node.trace(SPEC);
  rmSync(path);
  // The agent runs in this process, so it can name nothing until this command has seen the program exit.
  const untilGone = "while [ -e /proc/$0/root/srv ]; do sleep 0.01; done";
  program.child.stdin.write("\nq");
  execFileSync("sh", ["-c", untilGone, String(program.child.pid)]);
  await eventually(() => expect(dataOf("event", "job").map(functionsOf)).toEqual([NAMED]));
});

it("says once that a file's symbols are damaged, however many frames lie in it", async () => {
  const [node, path] = [new FakeNode(), copyOf("shop")];
  const bytes = readFileSync(path);
  const SHT_SYMTAB = 2;
  let at = Number(bytes.readBigUInt64LE(40));
  while (bytes.readUInt32LE(at + 4) !== SHT_SYMTAB) at += 64;
  bytes.writeBigUInt64LE(24n << 35n, at + 32);
  writeFileSync(path, bytes);
  const program = node.run("damaged", inRoot(rootWith({}), path));
  await program.until(/ready/);
  const { dataOf } = await node.trace({ ...SPEC, trace: ["c:rand"] });
  for (const _ of [1, 2]) await program.ask("");
  await eventually(() => expect(dataOf("event", "damaged")).toHaveLength(2));
  expect(dataOf("notice", "damaged").filter(({ reason }) => reason === "SymbolsUnreadable")).toEqual([
    {
      reason: "SymbolsUnreadable",
      message: expect.stringMatching(/app may lack names: .*\.symtab lies past the end/),
    },
  ]);
});

it("names frames in the vDSO", async () => {
  const { stdout } = await traceCommand("profile-cpu", [workload("shop"), "read the clock"]);
  expect(stdout).toContain('"clock_gettime [vdso]"');
});
