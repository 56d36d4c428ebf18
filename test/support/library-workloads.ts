// Runs the programs of test/workloads/libraries under one trace, beside each program's own account of what it did.
import { writeFileSync } from "node:fs";
import { basename } from "node:path";
import { makeCgroup, params, startTrace } from "./local-tracing.ts";
import { workload } from "./paths.ts";
import { start } from "./programs.ts";

/** The programs are moved rather than started there, since a shell would bring the machine's own libraries. */
async function traceRunning(gadget, cgroup, programs, values) {
  for (const { child } of programs) writeFileSync(`${cgroup}/cgroup.procs`, String(child.pid));
  return startTrace(gadget, ["--cgroup", cgroup, ...params(values)]);
}

const accountOf = async (program) => JSON.parse(await program.ask("")).filter(Boolean);

/** Adds up [function, blocks, bytes] by function. */
function totalled(rows) {
  const totals = {};
  for (const [name, blocks, bytes] of rows)
    totals[name] = [(totals[name]?.[0] ?? 0) + blocks, (totals[name]?.[1] ?? 0) + bytes];
  return totals;
}

/** Gives blocks and bytes by "PROGRAM FUNCTION". The `untraceable` programs are selected too, but stay idle. */
export async function traceAllocations(paths, { untraceable = [], env = {} } = {}) {
  const cgroup = makeCgroup();
  const programs = [...paths, ...untraceable].map((path) => start([path], { env }));
  // The first round comes before the trace, so that what the libraries set up once is not in it.
  for (const program of programs) await program.until(/null]/);
  const trace = await traceRunning("trace-malloc", cgroup, programs, { interval: "1h", top: 10_000 });
  const left = [];
  for (const program of programs.slice(0, paths.length)) {
    const comm = basename(program.argv[0]).slice(0, 15);
    for (const [name, bytes] of await accountOf(program)) left.push([`${comm} ${name}`, 1, bytes]);
  }
  await trace.stop();
  const shown = trace.summaries
    .flatMap(({ data }) => data.rows)
    .map(({ key, count, sums }) => [`${key.at(-2)} ${key.at(-1)[0].split(" ")[0]}`, count, sums.bytes]);
  return { trace, shown: totalled(shown), left: totalled(left) };
}

/** Gives each transfer as the JSON of [program, operation, bytes, its first 32 bytes]. A Go program's are sorted. */
export async function traceTransfers(paths, { untraceable = [], env = {} } = {}) {
  const cgroup = makeCgroup();
  const programs = [...paths, ...untraceable].map((path) => start([path, workload("tls.pem")], { env }));
  for (const program of programs) await program.until(/ready/);
  const trace = await traceRunning("trace-ssl", cgroup, programs, { maxBytes: 32 });
  const accounts = [];
  for (const program of programs.slice(0, paths.length)) accounts.push(await accountOf(program));
  await trace.stop();
  const listed = (path, transfers) => {
    const lines = transfers.map((transfer) => JSON.stringify([basename(path), ...transfer]));
    return path.includes("tls-go") ? lines.sort() : lines;
  };
  const shownOf = ({ child }) =>
    trace.events
      .filter(({ proc }) => proc.pid === child.pid)
      .map(({ data }) => [data.operation, data.bytes, data.data]);
  return {
    trace,
    shown: paths.flatMap((path, index) => listed(path, shownOf(programs[index]))),
    made: paths.flatMap((path, index) => listed(path, accounts[index])),
  };
}
