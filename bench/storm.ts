// One core opens a file flat out, under each tool.
import {
  ADDED,
  bpftrace,
  CPU,
  DELIVERED,
  opensnoop,
  ours,
  rawReader,
  traceStorm,
  WARM_UP_PATH,
} from "./support/open-tracers.ts";
import { Cgroup } from "./support/processes.ts";
import { judge, judgeCost, Results } from "./support/results.ts";

const OURS = "tracegadget --local -o json";
const ROUNDS = 21;

using selected = new Cgroup("selected");

const results = new Results("Open storm");
await results.interleave(
  {
    "Raw batches": () => traceStorm(selected, rawReader),
    "All filtered out in the kernel": () =>
      traceStorm(selected, ours("--filter", `data.path.startsWith("${WARM_UP_PATH}")`)),
    [OURS]: () => traceStorm(selected, ours()),
    opensnoop: () => traceStorm(selected, opensnoop),
    bpftrace: () => traceStorm(selected, bpftrace),
  },
  ROUNDS,
);
results.print();
judgeCost(
  "time added to a traced call, against the best peer",
  results.ratios(OURS, ["opensnoop", "bpftrace"], ADDED),
  0.1,
);
judgeCost("--local CPU, against opensnoop", results.ratios(OURS, ["opensnoop"], CPU), 1 / 3);
judge("--local loss, %", 100 - results.least(OURS, DELIVERED), 0);
