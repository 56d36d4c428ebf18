// A container that makes the unwinder hang or die loses its own real stacks, and its neighbour does not.
import { copyFileSync, readFileSync } from "node:fs";
import { expect, it, vi } from "vitest";
import { FakeNode, mountStalling } from "../support/container-node.ts";
import { ROOT, workload } from "../support/paths.ts";
import { eventually, succeed, temporaryFolder } from "../support/programs.ts";
import { functionsOf, unwindersOf } from "../support/unwinder.ts";

// A process then has 5 seconds to be read, and not 20.
vi.hoisted(() => vi.stubEnv("TRACEGADGET_UNWINDER_START_SECONDS", "15"));

const BARE = workload("no-frame-pointers");
const SPEC = { trace: ["sys_getppid"], params: { userStack: true } };
const isWhole = ({ userStack }) => functionsOf(userStack).startsWith("getppid < inner < middle < main < ");
const restartsIn = ({ records }) => records.filter(({ data }) => data?.reason === "Restarted").length;

async function startBeside(command) {
  const node = new FakeNode();
  const [culprit, neighbour] = [node.run("culprit", command), node.run("neighbour", [BARE])];
  for (const program of [culprit, neighbour]) await program.until(/ready/);
  return { culprit, neighbour, trace: await node.trace(SPEC, ["neighbour"]) };
}

async function expectOnlyCulpritLeftOut({ culprit, neighbour, trace }, why) {
  const said = `its stacks follow frame pointers from now on, because the unwinder ${why} while it read process ${culprit.child.pid}`;
  await eventually(() => expect(trace.dataOf("notice", "culprit").map((it) => it.message)).toContain(said));
  await eventually(() =>
    expect(trace.records.findLast((it) => it.type === "notice").data.reason).toBe("Restarted"),
  );
  for (const program of [culprit, neighbour]) await program.ask("call");
  await trace.tracer.stop();
  expect(trace.dataOf("event", "culprit").map(isWhole)).toEqual([false]);
  expect(trace.dataOf("event", "neighbour").map(isWhole)).toEqual([true]);
}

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

it("leaves out a container whose unwind tables twice take more memory than the unwinder may have", async () => {
  const program = `${temporaryFolder()}/huge`;
  const build = 'python3 huge-unwind-table.py "$0.rows" | cc -O2 no-frame-pointers.c -x assembler - -o "$0"';
  await succeed(["sh", "-c", build, program], { cwd: `${ROOT}/test/workloads` });
  const running = await startBeside([program]);
  expect(readFileSync(`/proc/${unwindersOf(process.pid)[0]}/oom_score_adj`, "utf8")).toBe("1000\n");
  running.trace.select(["culprit", "neighbour"]);
  await expectOnlyCulpritLeftOut(running, "passed its limit of 384 MiB");
});
