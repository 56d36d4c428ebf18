// Stands in for an agent with two traces, "guilty" and "busy", and ends in the way that its argument names.
import { readFileSync, writeSync } from "node:fs";
import { Strikes } from "../../agent/cluster/strikes.ts";
import { workFor } from "../../agent/cluster/work-mark.ts";
import { BpfObject } from "../../agent/linux/bpf/object.ts";
import { Signal } from "../../base/signal.ts";
import { sleep } from "../../base/timing.ts";
import { ROOT } from "../support/paths.ts";

const [folder, scenario, lastEnd] = process.argv.slice(2);
const strikes = await Strikes.open(folder, () => JSON.parse(lastEnd));
const traces = ["guilty", "busy"].map((uid) => ({ metadata: { uid, generation: 1 } }));
const [guilty, busy] = traces.map(({ metadata }) => ({ name: `${metadata.uid}/1` }));
const setAside = traces.flatMap((it) =>
  strikes.objection(it) ? [[it.metadata.uid, strikes.objection(it).message]] : [],
);
writeSync(1, `${JSON.stringify(Object.fromEntries(setAside))}\n`);
if (scenario === "look") process.exit(0);

const crash = () => process.kill(process.pid, "SIGSEGV");
/** Late enough for a load to have been handed to its thread, and too early for its result to be taken. */
async function crashSoon() {
  for (let turn = 0; turn < 20; turn++) await Promise.resolve();
  crash();
}
const kill = () => process.kill(process.pid, "SIGKILL");
const later = (owner, end) =>
  workFor(owner, () =>
    sleep(20)
      .then(() => sleep(1))
      .then(end),
  );
const load = () =>
  new BpfObject("test", readFileSync(`${ROOT}/build/test/gadgets/test-calls/program.bpf.o`)).load();
workFor(busy, () => setInterval(() => undefined, 1));

const SCENARIOS = {
  crash: () => later(guilty, crash),
  kill: () => later(guilty, kill),
  throw: () => workFor(guilty, () => setTimeout(() => JSON.parse("{"), 20)),
  reject: () => void later(guilty, () => JSON.parse("{")),
  "crash in shared code": () => later(guilty, () => workFor(undefined, () => setTimeout(crash, 5))),
  "crash in a listener": () => {
    const signal = new Signal();
    workFor(guilty, () => signal.listen(crash));
    return later(busy, () => signal.emit());
  },
  "crash during a load": () => {
    void workFor(guilty, load);
    return crashSoon();
  },
  "crash after a load": () => workFor(guilty, load).then(crash),
  // It comes while the guilty trace loads, beside the other if that is loading too.
  "crash as both load": () =>
    Promise.all([
      workFor(busy, () => strikes.load(traces[1], load)),
      workFor(guilty, () => strikes.load(traces[0], () => Promise.all([load(), crashSoon()]))),
    ]),
};
await SCENARIOS[scenario]();
