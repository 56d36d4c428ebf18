groups:
  - name: tracegadget-gc
    rules:
      - alert: GcPausesLong
        expr: >-
          histogram_quantile(0.99, sum by (namespace, pod, container, trace, le)
          (rate(tracegadget_trace_gc_duration_seconds_bucket{kind="pause"}[5m]))) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} has pauses of {{ $value | humanizeDuration }}."
      - alert: GcTimePausedHigh
        expr: >-
          sum by (namespace, pod, container, trace)
          (rate(tracegadget_trace_gc_duration_seconds_sum{kind="pause"}[5m])) > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} is paused {{ $value | humanizePercentage }} of the time."
  - name: tracegadget
    rules:
      - alert: TraceGadgetLosingEvents
        expr: sum by (namespace, trace) (rate(tracegadget_agent_lost_events_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.trace }} loses events; narrow it or raise its bufferSize."
      - alert: TraceGadgetExportDropping
        expr: sum by (namespace, trace, output) (rate(tracegadget_agent_export_drops_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.trace }} drops what it should send to {{ $labels.output }}."
      - alert: TraceGadgetFailing
        expr: max by (namespace, trace) (tracegadget_operator_trace_phase{phase=~"Failed|Degraded"})
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.trace }} does not trace all that it selects; its status says why."
      - alert: TraceGadgetOperatorDown
        expr: absent(tracegadget_operator_leader == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No operator leads. If none answers, namespaces cannot be deleted; run `kubectl tracegadget doctor`.
