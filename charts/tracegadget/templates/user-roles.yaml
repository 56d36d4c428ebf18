# Bind this in a namespace to let someone trace its pods.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "tracegadget.metadata" (list . "tracegadget-user" false) }}
rules:
  - apiGroups: [tracegadget.dev]
    resources: [tracegadgets]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [stream.tracegadget.dev]
    resources: [tracegadgets/log]
    verbs: [get]
---
# Bind this across the cluster to let someone trace every pod and node.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "tracegadget.metadata" (list . "tracegadget-admin" false) }}
rules:
  - apiGroups: [tracegadget.dev]
    resources: [tracegadgets, clustertracegadgets]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [stream.tracegadget.dev]
    resources: [tracegadgets/log, clustertracegadgets/log]
    verbs: [get]
  - apiGroups: [stream.tracegadget.dev]
    resources: [nodechecks]
    verbs: [list]
{{- if .Values.tenants.aggregateRoles }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "tracegadget.metadata" (list . "tracegadget-view" false) }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [tracegadget.dev]
    resources: [tracegadgets]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "tracegadget.metadata" (list . "tracegadget-edit" false) }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [tracegadget.dev]
    resources: [tracegadgets]
    verbs: [create, update, patch, delete]
{{- end }}
---
# A stream shows pods' arguments and data, so like pods/exec it comes with edit and not with view.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "tracegadget.metadata" (list . "tracegadget-stream" false) }}
    rbac.authorization.k8s.io/aggregate-to-edit: {{ .Values.tenants.aggregateRoles | quote }}
rules:
  - apiGroups: [stream.tracegadget.dev]
    resources: [tracegadgets/log]
    verbs: [get]
