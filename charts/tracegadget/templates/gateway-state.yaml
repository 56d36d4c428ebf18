# What the plugin falls back on while the gateway is not registered as an API.
# The operator and the watchdog write the reason here.
apiVersion: v1
kind: ConfigMap
{{ include "tracegadget.metadata" (list . "tracegadget-gateway" true) }}
data:
  port: {{ include "tracegadget.gatewayPort" . | quote }}
  {{- if not .Values.gateway.aggregation }}
  aggregation: "off"
  {{- end }}
---
# The operator fills in a token, which a port-forward must send.
apiVersion: v1
kind: Secret
{{ include "tracegadget.metadata" (list . "tracegadget-port-forward" true) }}
---
# Bind this here to let someone read every trace's stream through a port-forward.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
{{ include "tracegadget.metadata" (list . "tracegadget-port-forward" true) }}
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [list]
  - apiGroups: [""]
    resources: [pods/portforward]
    verbs: [get, create]
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [tracegadget-port-forward]
    verbs: [get]
{{- with dig "stateReaders" (list "system:authenticated") .Values.gateway }}
{{- $groups := . }}
{{- range $kind := list "ClusterRole" "Role" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
{{ include "tracegadget.metadata" (list $ "tracegadget-gateway-state" (eq $kind "Role")) }}
rules:
  {{- if eq $kind "Role" }}
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [tracegadget-gateway]
    verbs: [get]
  {{- else }}
  # The plugin learns the chart's namespace from this binding.
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [clusterrolebindings]
    resourceNames: [tracegadget-operator]
    verbs: [get]
  # Its condition says why the API server cannot reach the gateway.
  - apiGroups: [apiregistration.k8s.io]
    resources: [apiservices]
    resourceNames: [v1alpha1.stream.tracegadget.dev]
    verbs: [get]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
{{ include "tracegadget.metadata" (list $ "tracegadget-gateway-state" (eq $kind "Role")) }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: tracegadget-gateway-state}
subjects:
  {{- range $groups }}
  - {apiGroup: rbac.authorization.k8s.io, kind: Group, name: {{ . | quote }}}
  {{- end }}
{{- end }}
{{- end }}
