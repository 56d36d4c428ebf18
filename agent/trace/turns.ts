// Shares the main thread between all traces' filters. Together they get one slice of each round of the event
// loop, so that ring buffers, health checks and the CPU budget are served however many costly filters there are.
import { AsyncResource } from "node:async_hooks";

/** The size of a slice, in a filter's steps. It lets a simple filter get through about one batch from the kernel. */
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
/** The steps that the latest worker had taken before its turn. A worker that was idle starts here, so it saves none up. */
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

/** Returns a function to call when there is work. The work starts at once if this round has steps left. */
export function takingTurns(work: Work): () => void {
  const worker = { work: AsyncResource.bind(work), takenSteps: 0 };
  return () => {
    worker.takenSteps = Math.max(worker.takenSteps, levelSteps);
    waiting.add(worker);
    serve();
  };
}
