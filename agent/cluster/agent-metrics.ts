import type { Family, Sample } from "../../base/metrics.ts";
import { traceLabel } from "../../crds/names.ts";
import type { TraceRunner } from "./trace-runner.ts";

/** The agent's own metrics, and those of the traces whose output is Prometheus. */
export function agentMetrics(runners: TraceRunner[]): Family[] {
  const perTrace = (samplesOf: (runner: TraceRunner) => Partial<Sample>[]): Sample[] =>
    runners.flatMap((runner) => {
      const { metadata } = runner.trace ?? {};
      if (!metadata) return [];
      const own = { namespace: metadata.namespace ?? "", trace: traceLabel(metadata) };
      return samplesOf(runner).map(({ labels, value = 0 }) => ({ labels: { ...own, ...labels }, value }));
    });
  const counter = (name: string, help: string, samples: Sample[]): Family => ({
    name: `tracegadget_agent_${name}_total`,
    help,
    type: "counter",
    samples,
  });
  return [
    counter(
      "events",
      "Events recorded.",
      perTrace(({ log }) => [{ value: log.events }]),
    ),
    counter(
      "lost_events",
      "Events dropped before they could be recorded.",
      perTrace(({ log }) => [{ value: log.lost }]),
    ),
    counter(
      "trace_cpu_seconds",
      "CPU time charged to the trace, kernel time included.",
      perTrace(({ spentMs }) => [{ value: spentMs / 1000 }]),
    ),
    counter(
      "export_drops",
      "Records, data points or observations that did not reach an output.",
      perTrace(
        ({ exports }) => exports?.drops().map(([output, value]) => ({ labels: { output }, value })) ?? [],
      ),
    ),
    {
      name: "tracegadget_agent_replay_bytes",
      help: "Size of the trace's recent events, before any compression.",
      type: "gauge",
      samples: perTrace(({ log }) => [{ value: log.bytes }]),
    },
    ...runners.flatMap(({ exports }) => exports?.scraped() ?? []),
  ];
}
