// Shares the one thread between all traces' filters. Together they get one slice for each round of the event
// loop, so that rings, health checks and the CPU budget get theirs however many costly filters there are.
import { AsyncResource } from "node:async_hooks";

/** In a filter's steps. A simple filter gets through about one batch from the kernel in this many. */
export const SLICE_STEPS = 300_000;

/** Works until it has taken `steps` or has finished, and says how many it took. */
type Work = (steps: number) => { taken: number; hasMore: boolean };

interface Worker {
  work: Work;
  takenSteps: number;
}

const waiting = new Set<Worker>();
let leftSteps = SLICE_STEPS;
let isRoundDue = false;
/** What the latest worker had taken before its turn. One that was idle starts from here, and so saves nothing up. */
let levelSteps = 0;

function nextRound(): void {
  isRoundDue = false;
  leftSteps = SLICE_STEPS;
  serve();
}

function serve(): void {
  while (leftSteps > 0 && waiting.size > 0) {
    const worker = waiting.values().reduce((least, it) => (it.takenSteps < least.takenSteps ? it : least));
    waiting.delete(worker);
    levelSteps = worker.takenSteps;
    const { taken, hasMore } = worker.work(leftSteps);
    worker.takenSteps += taken;
    leftSteps -= taken;
    if (hasMore) waiting.add(worker);
  }
  if (isRoundDue || leftSteps === SLICE_STEPS) return;
  isRoundDue = true;
  setImmediate(nextRound);
}

/** Returns the function to call when there is work. That runs it at once, if this round has steps left. */
export function takingTurns(work: Work): () => void {
  const worker = { work: AsyncResource.bind(work), takenSteps: 0 };
  return () => {
    worker.takenSteps = Math.max(worker.takenSteps, levelSteps);
    waiting.add(worker);
    serve();
  };
}
