{{- with include "tracegadget.priorityClass" . }}
# Kubernetes' own classes would do, but GKE allows them only in kube-system.
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
{{ include "tracegadget.metadata" (list $ . false) }}
description: For tracegadget's operator and agents, which are needed most when a cluster is short of room.
value: 1000000
preemptionPolicy: {{ $.Values.priorityClass.preempt | default false | ternary "PreemptLowerPriority" "Never" }}
{{- end }}
