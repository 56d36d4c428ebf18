# For `promtool test rules`. Each rule has a series that fires it and one that does not.
rule_files: [../../charts/tracegadget/files/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'tracegadget_trace_gc_duration_seconds_bucket{namespace="a",pod="slow",kind="pause",le="0.5"}', values: 0x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_bucket{namespace="a",pod="slow",kind="pause",le="1"}', values: 0+30x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_bucket{namespace="a",pod="slow",kind="pause",le="+Inf"}', values: 0+30x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_sum{namespace="a",pod="slow",kind="pause"}', values: 0+24x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_bucket{namespace="a",pod="zgc",kind="cycle",le="1"}', values: 0+30x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_bucket{namespace="a",pod="zgc",kind="cycle",le="+Inf"}', values: 0+30x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_sum{namespace="a",pod="zgc",kind="cycle"}', values: 0+24x20}
      - {series: 'tracegadget_agent_lost_events_total{trace="noisy"}', values: 0+5x20}
      - {series: 'tracegadget_agent_lost_events_total{trace="recovered"}', values: 100x20}
      - {series: 'tracegadget_agent_export_drops_total{trace="gc",output="stdout"}', values: 0+5x20}
      - {series: 'tracegadget_agent_export_drops_total{trace="gc",output="series"}', values: 0x20}
      - {series: 'tracegadget_operator_trace_phase{trace="broken",phase="Failed"}', values: 1x20}
      - {series: 'tracegadget_operator_trace_phase{trace="gc",phase="Running"}', values: 1x20}
      - {series: tracegadget_operator_leader, values: 1x10 0x10}
    alert_rule_test:
      - eval_time: 20m
        alertname: GcPausesLong
        exp_alerts:
          - exp_labels: {namespace: a, pod: slow, severity: warning}
            exp_annotations: {summary: a/slow has pauses of 995ms.}
      - eval_time: 20m
        alertname: GcTimePausedHigh
        exp_alerts:
          - exp_labels: {namespace: a, pod: slow, severity: warning}
            exp_annotations: {summary: a/slow is paused 40% of the time.}
    promql_expr_test:
      - eval_time: 9m
        expr: ALERTS{alertname="TraceGadgetOperatorDown"}
      - eval_time: 20m
        expr: count by (alertname, trace, output) (ALERTS{alertname=~"TraceGadget.*", alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="TraceGadgetLosingEvents",trace="noisy"}', value: 1}
          - {labels: '{alertname="TraceGadgetExportDropping",trace="gc",output="stdout"}', value: 1}
          - {labels: '{alertname="TraceGadgetFailing",trace="broken"}', value: 1}
          - {labels: '{alertname="TraceGadgetOperatorDown"}', value: 1}
  # The pod "late" has short collections and a long time to safepoint, and "dumps" has long safepoints.
  - interval: 1m
    input_series:
      - {series: 'tracegadget_trace_gc_duration_seconds_bucket{namespace="a",pod="late",kind="pause",le="0.5"}', values: 0+30x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_bucket{namespace="a",pod="late",kind="pause",le="1"}', values: 0+30x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_bucket{namespace="a",pod="late",kind="pause",le="+Inf"}', values: 0+30x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_sum{namespace="a",pod="late",kind="pause"}', values: 0+3x20}
      - {series: 'tracegadget_trace_gc_stopped_seconds_bucket{namespace="a",pod="late",kind="pause",le="0.5"}', values: 0x20}
      - {series: 'tracegadget_trace_gc_stopped_seconds_bucket{namespace="a",pod="late",kind="pause",le="1"}', values: 0+30x20}
      - {series: 'tracegadget_trace_gc_stopped_seconds_bucket{namespace="a",pod="late",kind="pause",le="+Inf"}', values: 0+30x20}
      - {series: 'tracegadget_trace_gc_stopped_seconds_sum{namespace="a",pod="late",kind="pause"}', values: 0+24x20}
      - {series: 'tracegadget_trace_gc_stopped_seconds_sum{namespace="a",pod="dumps",kind="pause"}', values: 0+6x20}
      - {series: 'tracegadget_trace_gc_stopped_seconds_sum{namespace="a",pod="dumps",kind="safepoint"}', values: 0+9x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_sum{namespace="a",pod="fine",kind="pause"}', values: 0+9x20}
      - {series: 'tracegadget_trace_gc_stopped_seconds_sum{namespace="a",pod="fine",kind="pause"}', values: 0+9x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: GcPausesLong
        exp_alerts:
          - exp_labels: {namespace: a, pod: late, severity: warning}
            exp_annotations: {summary: a/late has pauses of 995ms.}
      - eval_time: 20m
        alertname: GcTimePausedHigh
        exp_alerts:
          - exp_labels: {namespace: a, pod: late, severity: warning}
            exp_annotations: {summary: a/late is paused 40% of the time.}
          - exp_labels: {namespace: a, pod: dumps, severity: warning}
            exp_annotations: {summary: a/dumps is paused 25% of the time.}
  - interval: 1m
    input_series:
      - {series: 'tracegadget_trace_gc_stopped_seconds_sum{namespace="a",pod="limited",kind="pause"}', values: 0+5x20}
      - {series: 'tracegadget_trace_gc_throttled_seconds_total{namespace="a",pod="limited"}', values: 0+4x20}
      - {series: 'tracegadget_trace_gc_stopped_seconds_sum{namespace="a",pod="roomy",kind="pause"}', values: 0+5x20}
      - {series: 'tracegadget_trace_gc_throttled_seconds_total{namespace="a",pod="roomy"}', values: 0+1x20}
      - {series: 'tracegadget_trace_gc_stopped_seconds_sum{namespace="a",pod="seldom",kind="pause"}', values: 0+0.5x20}
      - {series: 'tracegadget_trace_gc_throttled_seconds_total{namespace="a",pod="seldom"}', values: 0+0.4x20}
      - {series: 'tracegadget_trace_gc_heap_after_ratio{namespace="a",pod="full"}', values: 0.95+0x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_count{namespace="a",pod="full",kind="pause"}', values: 0+5x20}
      - {series: 'tracegadget_trace_gc_heap_after_ratio{namespace="a",pod="half"}', values: 0.5+0x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_count{namespace="a",pod="half",kind="pause"}', values: 0+5x20}
      - {series: 'tracegadget_trace_gc_heap_after_ratio{namespace="a",pod="idle"}', values: 0.95+0x20}
      - {series: 'tracegadget_trace_gc_duration_seconds_count{namespace="a",pod="idle",kind="pause"}', values: 7x20}
      - {series: 'tracegadget_trace_gc_heap_after_ratio{namespace="a",pod="recovers"}', values: 0.95+0x14 0.4 0.95+0x4}
      - {series: 'tracegadget_trace_gc_duration_seconds_count{namespace="a",pod="recovers",kind="pause"}', values: 0+5x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: GcPausesThrottled
        exp_alerts:
          - exp_labels: {namespace: a, pod: limited, severity: warning}
            exp_annotations: {summary: 80% of the pause time of a/limited is CPU throttling; raise or remove its CPU limit.}
      - eval_time: 20m
        alertname: GcHeapNearlyFull
        exp_alerts:
          - exp_labels: {namespace: a, pod: full, severity: warning}
            exp_annotations:
              summary: A heap of a/full is 95% full after its collections; raise the heap's limit, or look for a leak.
