{{- $metrics := .Values.metrics -}}
{{- if and (not $metrics.enabled) (or $metrics.podMonitor.enabled $metrics.alerts.enabled $metrics.dashboard.enabled) }}
{{- fail "metrics.podMonitor, metrics.alerts and metrics.dashboard need metrics.enabled=true" }}
{{- end }}
{{- if $metrics.podMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
{{ include "tracegadget.metadata" (list . "tracegadget" true $metrics.podMonitor.labels) }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: tracegadget
  podMetricsEndpoints:
    - port: metrics
      interval: {{ $metrics.podMonitor.interval }}
      # A series' namespace, pod and container are the traced ones, not the agent's.
      honorLabels: true
      relabelings:
        - {sourceLabels: [__meta_kubernetes_pod_node_name], targetLabel: node}
      {{- with $metrics.tokenSecret }}
      authorization:
        credentials: {name: {{ . | quote }}, key: token}
      {{- end }}
{{- end }}
{{- if $metrics.alerts.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "tracegadget.metadata" (list . "tracegadget" true $metrics.alerts.labels) }}
spec:
  {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if $metrics.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
{{ include "tracegadget.metadata" (list . "tracegadget-gc-dashboard" true $metrics.dashboard.labels) }}
data:
  tracegadget-gc.json: {{ .Files.Get "files/gc-dashboard.json" | quote }}
{{- end }}
