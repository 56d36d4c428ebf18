// Debian 12's own kernel (6.1), with cgroup v2 alone.
import { mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { build } from "esbuild";
import { beforeAll, expect, it } from "vitest";
import { pythonStats, statsOfEvents } from "../support/gc-truth.ts";
import { workload } from "../support/paths.ts";
import { boot } from "./boot.ts";

const PYTHON_LIBRARY = realpathSync("/usr/bin/python3").replace("/bin/", "/lib/");
const gc = (python) => `tracegadget run trace-gc --local -o json -- ${python} /gc_load.py`;

let results;

beforeAll(async () => {
  const folder = mkdtempSync(`${tmpdir()}/tracegadget-vm-`);
  try {
    const banner = {
      js: 'import { createRequire as req } from "node:module"; const require = req(import.meta.url);',
    };
    const outfile = `${folder}/node-guest.js`;
    await build({
      entryPoints: ["test/vm/node-guest.ts"],
      bundle: true,
      platform: "node",
      format: "esm",
      banner,
      outfile,
    });
    results = await boot(folder, {
      programs: ["/usr/bin/python3"],
      files: {
        "/opt/tracegadget/build/node-guest.js": outfile,
        "/usr/bin/python3": "/usr/bin/python3",
        "/usr/bin/python-stripped": workload("python-stripped"),
        "/usr/bin/opener": workload("opener"),
        "/gc_load.py": workload("gc_load.py"),
        [PYTHON_LIBRARY]: PYTHON_LIBRARY,
      },
      steps: {
        host: `tracegadget run trace-open --local --host -o json 2>/tmp/said --duration 4s --filter 'proc.comm == "opener"' &
          until grep -q Tracing /tmp/said || ! kill -0 $!; do sleep 0.2; done; opener /anywhere 3; wait $!; cat /tmp/said`,
        node: "node /opt/tracegadget/build/node-guest.js",
        usdt: gc("python3"),
        located: gc("python-stripped"),
      },
    });
  } finally {
    rmSync(folder, { recursive: true });
  }
});

it("--host sees a process that nothing selected", () => {
  expect(results.host).toMatchObject({
    code: 0,
    events: [0, 1, 2].map((n) => ({ data: { path: `/anywhere/0/${n}` } })),
  });
});

it("host: true adds the node's own processes, and still leaves out unselected pods", () => {
  expect(results.node).toMatchObject({
    code: 0,
    events: [
      { data: { args: ["/bin/true", "host"] }, host: { node: "vm" } },
      { data: { args: ["/bin/true", "selected"] }, k8s: { podName: "selected" } },
    ],
  });
  expect(results.node.events[0]).not.toHaveProperty("k8s");
});

it.each(["usdt", "located"])("trace-gc equals gc.get_stats() by the %s method", (source) => {
  expect(results[source]).toMatchObject({ code: 0, output: expect.stringContaining(`(${source})`) });
  expect(statsOfEvents(results[source].events)).toEqual(pythonStats(results[source].output));
});
