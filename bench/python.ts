// What trace-gc costs Python: a service with an ordinary rate of collections, the worst case, and that worst case
// when it is not selected but runs the same file as a process that is.
import { copyFileSync } from "node:fs";
import { Cgroup, Running, WORKLOADS } from "./support/processes.ts";
import { estimate } from "./support/ratios.ts";
import { describeEstimate, judgeSlowdown, Results } from "./support/results.ts";
import { compareTwins, ON_LAST_CPU, scratchFolder, type Twin, takeTurn } from "./support/twins.ts";

const results = new Results("Python");

async function measure(
  name: string,
  script: string,
  isSelected: boolean,
  durationMs: number,
): Promise<number[]> {
  await using resources = new AsyncDisposableStack();
  const folder = scratchFolder(resources);
  const startTwin = async (twin: string): Promise<Twin> => {
    copyFileSync("/usr/bin/python3", `${folder}/python3-${twin}`);
    const argv = [...ON_LAST_CPU, `${folder}/python3-${twin}`, `${WORKLOADS}/${script}`];
    const cgroup = resources.use(new Cgroup(twin));
    const selected = resources.use(cgroup.start(argv));
    const worker = isSelected ? selected : resources.use(new Running(argv));
    for (const warming of [selected, worker]) await takeTurn(warming, 1);
    return { cgroup, worker };
  };
  const checkEvents = (events: number, answers: string[]): void => {
    const collections = answers.reduce((sum, answer) => sum + Number(answer.split(" ")[1]), 0);
    if (collections === 0 || events !== (isSelected ? collections : 0))
      throw new Error(`${events} events for ${collections} collections`);
  };
  const twins: [Twin, Twin] = [await startTwin("first"), await startTwin("second")];
  return await compareTwins(twins, { name, runsATurn: 1, durationMs, checkEvents }, results);
}

const service = await measure("A JSON service", "serve-orders.py", true, 75_000);
const worst = await measure("Allocating as fast as it can", "allocate.py", true, 30_000);
const bystander = await measure("The same, unselected, sharing the file", "allocate.py", false, 45_000);
results.print();
judgeSlowdown("a Python service's CPU time under trace-gc", service, 1.01);
judgeSlowdown("an unselected Python's CPU time in its first half second under trace-gc", bystander, 1.05);
console.log(`The worst case's CPU time under trace-gc: ${describeEstimate(estimate(worst))}`);
