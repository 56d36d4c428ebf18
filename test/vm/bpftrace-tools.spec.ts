// The tools that Debian installs with bpftrace. Each takes a while under emulation, so two VMs share them.
import { copyFileSync, globSync, mkdirSync } from "node:fs";
import { basename } from "node:path";
import { it } from "vitest";
import { boot, guestProgram } from "./boot.ts";

const TOOLS = globSync("/usr/sbin/*.bt").map((path) => basename(path));

async function files(folder) {
  mkdirSync(`${folder}/tools`);
  for (const tool of TOOLS) copyFileSync(`/usr/sbin/${tool}`, `${folder}/tools/${tool}`);
  // Some tools probe bash, and libraries that plain bpftrace finds through the loader's cache.
  return {
    ...(await guestProgram(folder, "bpftrace-tools-guest")),
    "/tools": `${folder}/tools`,
    "/bin/bash": "/bin/bash",
    "/etc/ld.so.cache": "/etc/ld.so.cache",
  };
}

it.concurrent.for([0, 1])(
  "half %i of the tools start under us if they start under plain bpftrace",
  async (half, { expect }) => {
    const tools = TOOLS.filter((_, index) => index % 2 === half);
    const steps = {
      tools: `mount -t tracefs none /sys/kernel/tracing; install -m 755 /usr/lib/*/libssl.so.3 /lib/x86_64-linux-gnu/
 node /opt/tracegadget/build/bpftrace-tools-guest.js ${tools.join(" ")}`,
    };
    const { output } = (await boot({ kernel: "6.1", cgroups: 2, withBpftrace: true, files, steps })).tools;
    const results = Array.from(output.matchAll(/^tool (.*)/gm), ([, json]) => JSON.parse(json));
    const started = results.filter(({ refusal }) => !refusal);
    console.log(
      `${started.length} of ${tools.length} start under plain bpftrace. The rest:`,
      results.filter(({ refusal }) => refusal).map(({ tool, refusal }) => `${tool} ${refusal}`),
    );
    expect(
      results.map(({ tool }) => tool),
      output.slice(-2000),
    ).toEqual(tools);
    expect(started.length).toBeGreaterThan(tools.length / 2);
    expect(started.filter(({ ours }) => ours !== "starts")).toEqual([]);
  },
);
