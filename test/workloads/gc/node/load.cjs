// Makes V8 collect for several causes, in the main thread and in workers. It needs --expose-gc.
// LOAD=together runs the workers at the same time, and LOAD=in-turn runs one after the other. LOAD=gated waits for a
// line first. Each thread reports its heap's limit, and how long its call of gc() took. The reports go to stderr,
// because V8's log takes stdout.
const events = require("node:events");
const { Worker } = require("node:worker_threads");

const WORKER_LIMITS_MB = [200, 300];

// A worker gets this function as text, so it must use nothing outside itself.
function exercise(rounds) {
  const kept = [];
  for (let round = 0; round < rounds; round++) {
    kept[round % 24] = Array.from({ length: 8000 }, (_, index) => ({ index, round }));
    if (round === 10) globalThis.gc({ type: "minor" });
  }
  const startedNs = process.hrtime.bigint();
  globalThis.gc();
  const forcedNs = Number(process.hrtime.bigint() - startedNs);
  return { forcedNs, limit: require("node:v8").getHeapStatistics().heap_size_limit };
}

async function startWorker(maxOldGenerationSizeMb) {
  const source = `const { parentPort } = require("node:worker_threads");
    parentPort.on("message", () => undefined).postMessage((${exercise})(40));`;
  const worker = new Worker(source, { eval: true, resourceLimits: { maxOldGenerationSizeMb } });
  const [report] = await events.once(worker, "message");
  return { worker, report };
}

async function main(mode) {
  if (mode === "gated") {
    // Opening a stream allocates, so it comes first. Then no collection falls between gc() and the line.
    const [line, output] = [events.once(process.stdin, "data"), process.stderr];
    globalThis.gc();
    output.write("waiting\n");
    await line;
    process.stdin.destroy();
  }
  const reports = [exercise(160)];
  const groups = mode === "in-turn" ? WORKER_LIMITS_MB.map((limit) => [limit]) : [WORKER_LIMITS_MB];
  for (const group of groups) {
    for (const { worker, report } of await Promise.all(group.map(startWorker))) {
      reports.push(report);
      await worker.terminate();
    }
  }
  console.error(`reports ${JSON.stringify(reports)}`);
}

void main(process.env.LOAD);
