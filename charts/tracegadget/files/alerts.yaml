groups:
  - name: tracegadget-gc
    rules:
      # An older package of trace-gc has no stopped_seconds, so the first two rules fall back on duration_seconds.
      - alert: GcPausesLong
        expr: >-
          histogram_quantile(0.99,
          sum by (namespace, pod, container, trace, le) (rate(tracegadget_trace_gc_stopped_seconds_bucket[5m]))
          or sum by (namespace, pod, container, trace, le)
          (rate(tracegadget_trace_gc_duration_seconds_bucket{kind="pause"}[5m]))) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} has pauses of {{ $value | humanizeDuration }}."
      - alert: GcTimePausedHigh
        expr: >-
          (sum by (namespace, pod, container, trace) (rate(tracegadget_trace_gc_stopped_seconds_sum[5m]))
          or sum by (namespace, pod, container, trace)
          (rate(tracegadget_trace_gc_duration_seconds_sum{kind="pause"}[5m]))) > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} is paused {{ $value | humanizePercentage }} of the time."
      # A container that is stopped for under 1% of the time has little to gain.
      - alert: GcPausesThrottled
        expr: >-
          sum by (namespace, pod, container, trace) (rate(tracegadget_trace_gc_throttled_seconds_total[5m]))
          / (sum by (namespace, pod, container, trace) (rate(tracegadget_trace_gc_stopped_seconds_sum[5m])) > 0.01)
          > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $value | humanizePercentage }} of the pause time of {{ $labels.namespace }}/{{ $labels.pod }}
            is CPU throttling; raise or remove its CPU limit.
      # An idle program keeps the figure of its last collection, which may have left garbage behind.
      - alert: GcHeapNearlyFull
        expr: >-
          max by (namespace, pod, container, trace) (tracegadget_trace_gc_heap_after_ratio) >= 0.85
          and sum by (namespace, pod, container, trace) (rate(tracegadget_trace_gc_duration_seconds_count[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            A heap of {{ $labels.namespace }}/{{ $labels.pod }} is {{ $value | humanizePercentage }} full after its
            collections; raise the heap's limit, or look for a leak.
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
