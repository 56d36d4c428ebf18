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
