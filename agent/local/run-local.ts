// Implements `--local`, which runs the agent's tracer inside the plugin's process.
import { existsSync } from "node:fs";
import type { Writable } from "node:stream";
import { atTime } from "../../base/timing.ts";
import type { TracePlan } from "../../catalogue/trace-plan.ts";
import type { Coverage } from "../../crds/node-report.ts";
import type { Frame } from "../../stream/frames.ts";
import { Tracer } from "../engines/tracer.ts";
import { isRunning } from "../linux/process/threads.ts";
import { LogReader } from "../trace/log-reader.ts";
import type { Scope } from "../trace/scope.ts";
import { TraceLog } from "../trace/trace-log.ts";
import { Command } from "./command.ts";
import { cgroupScope, hostScope, processScope } from "./local-scope.ts";

const POLL_INTERVAL_MS = 200;
const KILL_AFTER_MS = 5000;

export type LocalTarget =
  | { kind: "command"; argv: string[] }
  | { kind: "cgroup"; path: string }
  | { kind: "process"; pid: number }
  | { kind: "host" };

export interface LocalRun {
  plan: TracePlan;
  durationMs: number | undefined;
  /** Aborting this ends the run, and also the command if one was started. */
  signal: AbortSignal;
  /** Where `onFrame` writes. While that is backed up, events wait in a bounded log. */
  output: Writable;
  onFrame(frame: Frame): void;
  /** Called once tracing has started. It may throw to end the run. */
  onReady(coverage: Coverage | undefined): void;
  onEnd(coverage: Coverage | undefined): void;
}

/**
 * Traces the scope until `body` resolves with an exit code. `body` receives a promise that resolves when it
 * should stop.
 */
async function trace(
  run: LocalRun,
  scope: Scope,
  body: (over: Promise<void>) => Promise<number>,
): Promise<number> {
  const log = new TraceLog(undefined);
  let finishing = false;
  const sink = {
    send: (frame: Frame) => {
      run.onFrame(frame);
      if (frame.kind === "batch") log.forgetBefore(frame.next);
    },
    isFull: () => !finishing && run.output.writableNeedDrain,
  };
  const reader = new LogReader(log, { follow: true, cursors: {} }, sink);
  run.output.on("drain", () => reader.pump());
  const tracer = await Tracer.start(run.plan, scope, log);
  const over = Promise.withResolvers<void>();
  const failures: unknown[] = [];
  const startMs = Date.now();
  const endMs = startMs + (run.durationMs ?? Number.POSITIVE_INFINITY);
  const cancelTimer = atTime(endMs, over.resolve);
  tracer.setPeriod({ startMs, endMs });
  tracer.failed.listen((error) => {
    failures.push(error);
    over.resolve();
  });
  run.signal.addEventListener("abort", () => over.resolve());
  tracer.changed.listen(() => tracer.isFinished && over.resolve());
  try {
    if (run.signal.aborted) return 0;
    run.onReady(tracer.coverage());
    const exitCode = tracer.isFinished ? 0 : await body(over.promise);
    if (failures.length > 0) throw failures[0];
    return exitCode;
  } finally {
    cancelTimer();
    await tracer.stop();
    finishing = true;
    if (run.output.writable) reader.pump();
    reader.close();
    run.onEnd(tracer.coverage());
  }
}

async function traceCommand(run: LocalRun, argv: string[]): Promise<number> {
  const command = new Command(argv);
  try {
    return await trace(run, command.scope, async (over) => {
      const exited = command.run();
      const exitCode = await Promise.race([exited, over]);
      if (exitCode !== undefined) return exitCode;
      command.kill("SIGTERM");
      const timer = setTimeout(() => command.kill("SIGKILL"), KILL_AFTER_MS);
      await exited;
      clearTimeout(timer);
      // We ended the command ourselves, so its exit code says nothing about it.
      return 0;
    });
  } finally {
    await command.dispose();
  }
}

function traceWhile(run: LocalRun, scope: Scope, exists: () => boolean): Promise<number> {
  return trace(run, scope, async (over) => {
    const gone = Promise.withResolvers<void>();
    const poll = setInterval(() => exists() || gone.resolve(), POLL_INTERVAL_MS);
    await Promise.race([over, gone.promise]);
    clearInterval(poll);
    return 0;
  });
}

/** Resolves with the exit code. */
export function runLocal(run: LocalRun, target: LocalTarget): Promise<number> {
  switch (target.kind) {
    case "command":
      return traceCommand(run, target.argv);
    case "cgroup": {
      const scope = cgroupScope(target.path);
      return traceWhile(
        run,
        scope,
        () => existsSync(target.path) || existsSync(`${scope.hierarchy.path}/${target.path}`),
      );
    }
    case "process":
      return traceWhile(run, processScope(target.pid), () => isRunning(target.pid));
    case "host":
      return traceWhile(run, hostScope(), () => true);
  }
}
