// A real process really dies. Only the kubelet's account of that is a fake, made from its exit status.
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { expect, it, onTestFinished } from "vitest";
import { FROZEN_MS } from "../../agent/cluster/blame.ts";
import { ROOT } from "../support/paths.ts";

/** What has been set aside after the agent has ended so many times in this way. */
function after(deaths, scenario, { reason = "Error", heldMs = 0 } = {}) {
  const folder = mkdtempSync(`${tmpdir()}/strikes-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const live = (name, end) =>
    spawnSync(
      process.execPath,
      [`${import.meta.dirname}/dying-agent.ts`, folder, name, JSON.stringify(end)],
      { env: { ...process.env, NODE_COMPILE_CACHE: `${ROOT}/build/test/compile-cache` } },
    );
  let end = null;
  for (let death = 0; death < deaths; death++) {
    const { status, signal, stdout } = live(scenario, end);
    expect(JSON.parse(stdout)).toEqual({});
    const exitCode = signal ? 128 + constants.signals[signal] : status;
    expect(exitCode).not.toBe(0);
    end = { exitCode, reason, finishedAt: new Date(Date.now() + heldMs) };
  }
  return JSON.parse(live("look", end).stdout);
}

it.each([
  ["crash", {}, 3, "crashed with SIGSEGV"],
  ["throw", {}, 3, "failed with an error"],
  ["reject", {}, 3, "failed with an error"],
  ["crash in a listener", {}, 3, "crashed with SIGSEGV"],
  ["crash during a load", {}, 3, "crashed with SIGSEGV"],
  ["crash as both load", {}, 4, "crashed with SIGSEGV"],
  ["kill", { heldMs: FROZEN_MS }, 3, "froze until it was killed"],
  ["kill", { reason: "OOMKilled" }, 3, "ran out of memory"],
])("%s %j, %i times, sets aside the guilty trace alone", (scenario, account, deaths, ending) => {
  expect(after(deaths, scenario, account)).toEqual({ guilty: expect.stringContaining(ending) });
});

it.each(["kill", "crash in shared code", "crash after a load"])("%s sets aside no trace", (scenario) => {
  expect(after(3, scenario)).toEqual({});
});
