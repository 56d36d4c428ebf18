import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { describe, it } from "vitest";
import { fetchedNode } from "../support/node-gc.ts";
import { conda, fetchedRuntimes, ROOT, workload } from "../support/paths.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";
import { attachTo, expectRightAsCommand, expectRightFromFirstSample, expectRightOnceWarm } from "./local.ts";
import { order, untilStarted, warmUp } from "./orders.ts";
import { CXX, FIVE, FORKING, MUSL_C, RUST, runBy, SLEEPERS } from "./shops.ts";

/** A build of Node that runs only in a root of its own. */
async function nodeInRoot(root, path) {
  const copy = temporaryFolder();
  await succeed(["cp", "-a", `${root}/.`, copy]);
  mkdirSync(`${copy}/proc`, { recursive: true });
  copyFileSync(workload("shop.cjs"), `${copy}/shop.cjs`);
  const inRoot = [
    "unshare",
    "--mount",
    "sh",
    "-c",
    'mount -t proc proc "$0/proc" && exec chroot "$0" "$@"',
    copy,
  ];
  return { ...FIVE.node, command: [...inRoot, path, "/shop.cjs"] };
}

async function builtByGo(release) {
  const go = (await succeed([`${ROOT}/test/workloads/gc/go/fetch-go`, release])).stdout.trim();
  const program = `${temporaryFolder()}/shop`;
  await succeed([`${ROOT}/test/workloads/stacks/build-go`, go, program]);
  return runBy(FIVE.go, program);
}

/** One such character makes V8 keep the whole source as UTF-16. */
function beyondLatin1() {
  const script = `${temporaryFolder()}/shop.cjs`;
  writeFileSync(script, `/* ${"€🛒".repeat(50)} */ ${readFileSync(workload("shop.cjs"), "utf8")}`);
  return { ...FIVE.node, command: [process.execPath, script] };
}

const condaPython = (build) => runBy(FIVE.python, `${conda(`python=${build}`)}/bin/python3`);

const PROGRAMS = {
  Java: () => FIVE.java,
  Python: () => FIVE.python,
  Node: () => FIVE.node,
  Go: () => FIVE.go,
  C: () => FIVE.c,
  "Forked Python workers": () => FORKING,
  "C, musl": () => MUSL_C,
  "Node, musl": () => nodeInRoot(fetchedNode("musl", "24.19.0"), "/node"),
  "Java, musl": () => runBy(FIVE.java, `${fetchedRuntimes("jdk-musl")}/bin/java`),
  "C++": () => CXX,
  Rust: () => RUST,
  "Java, asleep": () => SLEEPERS.java,
  "Python, asleep": () => SLEEPERS.python,
  "Java, musl, asleep": () => runBy(SLEEPERS.java, `${fetchedRuntimes("jdk-musl")}/bin/java`),
};

const builds = (runtime, versions, make) =>
  versions.map((version) => [`${runtime} ${version}`, () => make(version)]);

const OTHER_BUILDS = [
  ...builds("OpenJDK", ["8.0.472", "11.0.30", "21.0.10", "25.0.2"], (version) =>
    runBy(FIVE.java, `${conda(`openjdk=${version}`)}/bin/java`),
  ),
  ...builds("CPython", ["3.8.20", "3.10.22", "3.12.15"], (version) => condaPython(`${version}=*_cpython`)),
  ...builds("CPython", ["3.13.16=*_cp313", "3.14.8=*_cp314"], condaPython),
  ["CPython in a stripped library", () => runBy(FIVE.python, workload("python-shared"))],
  ...builds("Node", ["18.20.8", "20.20.2", "22.24.0", "25.9.0"], (version) =>
    runBy(FIVE.node, `${fetchedNode("official", version)}/bin/node`),
  ),
  ["Debian 13's Node, in a library", () => nodeInRoot(fetchedNode("debian", "trixie"), "/usr/bin/node")],
  ["Node, with a source beyond Latin-1", beyondLatin1],
  ...builds("Go", ["1.19.13", "1.22.12", "1.27.5"], builtByGo),
];

describe.each(Object.entries(PROGRAMS))("%s", (title, make) => {
  it("has right stacks as the trace's command", async () => {
    await expectRightAsCommand(`${title} | Command | All`, await make());
  });

  it("has right stacks if it was running before the trace", async () => {
    await expectRightFromFirstSample(
      () => `${title} | Attached | All`,
      await attachTo({ worker: await make() }),
    );
  });
});

it.each(OTHER_BUILDS)("%s has right stacks", async (title, make) => {
  await expectRightOnceWarm(() => `${title} | Attached | Warm`, await attachTo({ worker: await make() }));
});

it.each(["18.20.8", "20.20.2", "22.24.0", "24.21.0", "25.9.0"])(
  "Node %s has right stacks once it has optimised and inlined the callers",
  async (version) => {
    const node =
      process.version === `v${version}` ? process.execPath : `${fetchedNode("official", version)}/bin/node`;
    const attached = await attachTo({ worker: runBy(FIVE.node, node) });
    for (let count = 0; count < 1000; count++) await order(attached.workers[0].program, "hot 1 1");
    await expectRightOnceWarm(() => `Node ${version}, optimised | Attached | Warm`, attached);
  },
);

it.each([
  ["the same build", () => FIVE.python],
  ["a build in a library", () => runBy(FIVE.python, workload("python-shared"))],
  ["another release", () => condaPython("3.13.16=*_cp313")],
])("a sampled Python has right stacks after it execs %s", async (title, make) => {
  const attached = await attachTo({ worker: FIVE.python });
  const [worker] = attached.workers;
  await warmUp({ ...worker, name: "before" }, attached.trace);
  worker.program.child.stdin.write(`exec ${make().command[0]}\n`);
  await worker.program.until(/^replacing/m);
  await untilStarted(worker.program);
  await expectRightOnceWarm(() => `Python that execs ${title} | Attached | Warm`, attached);
});
