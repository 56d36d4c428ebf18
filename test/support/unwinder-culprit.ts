// A trace of two containers, of which one does the unwinder harm.
import { expect } from "vitest";
import { FakeNode } from "./container-node.ts";
import { workload } from "./paths.ts";
import { eventually } from "./programs.ts";
import { functionsOf } from "./unwinder.ts";

export const BARE = workload("no-frame-pointers");
const SPEC = { trace: ["sys_getppid"], params: { userStack: true } };
const isWhole = ({ userStack }) => functionsOf(userStack).startsWith("getppid < inner < middle < main < ");
export const restartsIn = ({ records }) => records.filter(({ data }) => data?.reason === "Restarted").length;

export async function startBeside(command) {
  const node = new FakeNode();
  const [culprit, neighbour] = [node.run("culprit", command), node.run("neighbour", [BARE])];
  for (const program of [culprit, neighbour]) await program.until(/ready/);
  return { culprit, neighbour, trace: await node.trace(SPEC, ["neighbour"]) };
}

export async function expectOnlyCulpritLeftOut({ culprit, neighbour, trace }, why) {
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
