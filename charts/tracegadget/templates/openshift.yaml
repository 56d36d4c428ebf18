{{- if .Capabilities.APIVersions.Has "security.openshift.io/v1" }}
{{- /* Of OpenShift's own constraints, only `privileged` allows the agent's capabilities. */}}
{{- $constraints := dict "agent" "privileged" }}
{{- if .Values.operator.hostNetwork }}{{ $constraints = set $constraints "operator" "hostnetwork-v2" }}{{ end }}
{{- range $component, $constraint := $constraints }}
{{- $name := printf "tracegadget-%s-scc" $component }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
{{ include "tracegadget.metadata" (list $ $name true) }}
rules:
  - apiGroups: [security.openshift.io]
    resources: [securitycontextconstraints]
    resourceNames: [{{ $constraint }}]
    verbs: [use]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
{{ include "tracegadget.metadata" (list $ $name true) }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: tracegadget-{{ $component }}, namespace: {{ $.Release.Namespace | quote }}}
{{- end }}
{{- end }}
