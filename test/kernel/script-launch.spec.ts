import { expect, it, vi } from "vitest";
import { Child } from "../../agent/engines/bpftrace/child.ts";

it("limits each of many scripts that start at once, and its launcher never dies of the limit", async () => {
  // Less than Node itself has mapped.
  vi.stubEnv("BPFTRACE_POLICY", '{"maxMemory": "64Mi"}');
  // Like bpftrace, this stand-in first reads its script.
  const run = { args: ["-s"], input: "ulimit -d" };
  const launch = async () => {
    let printed = "";
    const collect = (text) => (printed += text);
    const child = new Child({ path: "/bin/sh" }, run, { onOutput: collect, onLogLine: collect });
    return `${await child.exited} ${printed.trim()}`;
  };
  for (let round = 0; round < 10; round++)
    expect(await Promise.all(Array.from({ length: 8 }, launch))).toEqual(Array(8).fill("0 65536"));
});
