// A container that makes the unwinder pass its memory limit loses its own real stacks, and its neighbour does not.
// This keeps the usual deadlines. On a busy machine a shortened one could end the unwinder before its memory does.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { ROOT } from "../support/paths.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";
import { unwindersOf } from "../support/unwinder.ts";
import { expectOnlyCulpritLeftOut, startBeside } from "../support/unwinder-culprit.ts";

it("leaves out a container whose unwind tables twice take more memory than the unwinder may have", async () => {
  const program = `${temporaryFolder()}/huge`;
  const build = 'python3 huge-unwind-table.py "$0.rows" | cc -O2 no-frame-pointers.c -x assembler - -o "$0"';
  await succeed(["sh", "-c", build, program], { cwd: `${ROOT}/test/workloads` });
  const running = await startBeside([program]);
  expect(readFileSync(`/proc/${unwindersOf(process.pid)[0]}/oom_score_adj`, "utf8")).toBe("1000\n");
  running.trace.select(["culprit", "neighbour"]);
  await expectOnlyCulpritLeftOut(running, "passed its limit of 384 MiB");
});
