{{/* The operator adds the caBundle, and makes this again after it has withdrawn it. */}}
{{- define "tracegadget.apiService" -}}
apiVersion: apiregistration.k8s.io/v1
kind: APIService
{{ include "tracegadget.metadata" (list . "v1alpha1.stream.tracegadget.dev" false) }}
  annotations:
    meta.helm.sh/release-name: {{ .Release.Name | quote }}
    meta.helm.sh/release-namespace: {{ .Release.Namespace | quote }}
spec:
  group: stream.tracegadget.dev
  version: v1alpha1
  groupPriorityMinimum: 100
  versionPriority: 10
  service: {name: tracegadget-operator, namespace: {{ .Release.Namespace | quote }}, port: 443}
{{- end }}
