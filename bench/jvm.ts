// What trace-gc costs a JVM that allocates as fast as it can.
import { cpSync } from "node:fs";
import { Cgroup, WORKLOADS } from "./support/processes.ts";
import { judgeSlowdown, Results } from "./support/results.ts";
import { compareTwins, ON_LAST_CPU, scratchFolder, type Twin, takeTurn } from "./support/twins.ts";

const WARM_UPS = 10;

await using resources = new AsyncDisposableStack();
const folder = scratchFolder(resources);

function startJvm(name: string): Twin {
  cpSync(`${WORKLOADS}/jre`, `${folder}/${name}`, { recursive: true });
  const cgroup = resources.use(new Cgroup(name));
  const java = [`${folder}/${name}/bin/java`, "-Xms256m", "-Xmx256m", "-XX:+UseSerialGC", "-cp", WORKLOADS];
  return { cgroup, worker: resources.use(cgroup.start([...ON_LAST_CPU, ...java, "Allocate"])) };
}

const twins: [Twin, Twin] = [startJvm("first"), startJvm("second")];
await Promise.all(twins.map(({ worker }) => takeTurn(worker, WARM_UPS)));
const results = new Results("A JVM");
const ratios = await compareTwins(
  twins,
  {
    name: "Allocating as fast as it can",
    runsATurn: 3,
    durationMs: 150_000,
    checkEvents(events) {
      if (events === 0) throw new Error("the traced JVM gave no events");
    },
  },
  results,
);
results.print();
judgeSlowdown("a JVM's CPU time under trace-gc", ratios, 1.01);
