{{- if .Values.gateway.aggregation }}
{{- /* `helm upgrade --reuse-values` from a chart without these values leaves them unset. */}}
{{- $resources := dig "watchdog" "resources" nil .Values.gateway | default (fromYaml "{requests: {cpu: 5m, memory: 32Mi}, limits: {cpu: 500m, memory: 128Mi}}") }}
# Withdraws the gateway's APIService when no operator is left to, as it would block every namespace's deletion.
apiVersion: apps/v1
kind: Deployment
{{ include "tracegadget.metadata" (list . "tracegadget-watchdog" true) }}
spec:
  replicas: 1
  # The former pod stays until the new one works.
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: tracegadget, app.kubernetes.io/component: watchdog}
  template:
    metadata:
      {{- include "tracegadget.podMetadata" (list . "operator" "watchdog") | nindent 6 }}
    spec:
      {{- include "tracegadget.podBasics" (list . "operator" "watchdog") | nindent 6 }}
      # It prefers a node with the fewest operators. Anti-affinity would also push the operators together.
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "tracegadget.operatorSelector" . | nindent 14 }}
      containers:
        - name: watchdog
          image: {{ include "tracegadget.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [node, /opt/tracegadget/build/watchdog.cjs]
          resources: {{ toJson $resources }}
          terminationMessagePolicy: FallbackToLogsOnError
          ports:
            - {name: health, containerPort: 8080}
          {{- include "tracegadget.probes" . | nindent 10 }}
          {{- include "tracegadget.unprivileged" . | nindent 10 }}
          env:
            - {name: LOG_LEVEL, value: {{ .Values.logLevel | quote }}}
            - {name: GATEWAY_PORT, value: {{ include "tracegadget.gatewayPort" . | quote }}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
---
apiVersion: v1
kind: ServiceAccount
{{ include "tracegadget.metadata" (list . "tracegadget-watchdog" true) }}
---
# This role owns the APIService, so Kubernetes removes that on uninstalling, or when aggregation is turned off.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "tracegadget.metadata" (list . "tracegadget-watchdog" false) }}
rules:
  - apiGroups: [apiregistration.k8s.io]
    resources: [apiservices]
    resourceNames: [v1alpha1.stream.tracegadget.dev]
    verbs: [get, delete]
  - apiGroups: [""]
    resources: [namespaces]
    resourceNames: [{{ .Release.Namespace | quote }}]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
{{ include "tracegadget.metadata" (list . "tracegadget-watchdog" false) }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: tracegadget-watchdog}
subjects:
  - {kind: ServiceAccount, name: tracegadget-watchdog, namespace: {{ .Release.Namespace | quote }}}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
{{ include "tracegadget.metadata" (list . "tracegadget-watchdog" true) }}
rules:
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [tracegadget-gateway]
    verbs: [patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
{{ include "tracegadget.metadata" (list . "tracegadget-watchdog" true) }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: tracegadget-watchdog}
subjects:
  - {kind: ServiceAccount, name: tracegadget-watchdog, namespace: {{ .Release.Namespace | quote }}}
{{- end }}
