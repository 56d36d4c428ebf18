// A container that makes the unwinder hang loses its own real stacks, and its neighbour does not.
import { copyFileSync } from "node:fs";
import { expect, it, vi } from "vitest";
import { mountStalling } from "../support/container-node.ts";
import { temporaryFolder } from "../support/programs.ts";
import { BARE, expectOnlyCulpritLeftOut, restartsIn, startBeside } from "../support/unwinder-culprit.ts";

// A process then has 5 seconds to be read, and not 20.
vi.hoisted(() => vi.stubEnv("TRACEGADGET_UNWINDER_START_SECONDS", "15"));

it("leaves out a container whose file system does not answer the unwinder", async () => {
  const folder = temporaryFolder();
  copyFileSync(BARE, `${folder}/program`);
  const server = await mountStalling(folder);
  const running = await startBeside(server.inside([`${folder}/program`]));
  await server.ask("stall open unwinder");
  running.trace.select(["culprit", "neighbour"]);
  await expectOnlyCulpritLeftOut(running, "stopped answering");
  await server.ask("resume");
  expect(restartsIn(running.trace)).toBe(1);
});
