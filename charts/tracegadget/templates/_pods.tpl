{{/* Object names are fixed: the CRDs and the APIService allow one installation per cluster. */}}

{{- define "tracegadget.labels" -}}
app.kubernetes.io/name: tracegadget
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- define "tracegadget.operatorSelector" -}}
app.kubernetes.io/name: tracegadget
app.kubernetes.io/component: operator
{{- end }}

{{/* Takes the root context, a name, whether the object is namespaced, and optionally more labels. */}}
{{- define "tracegadget.metadata" -}}
{{- $root := index . 0 -}}
metadata:
  name: {{ index . 1 }}
  {{- if index . 2 }}
  namespace: {{ $root.Release.Namespace | quote }}
  {{- end }}
  labels:
    {{- include "tracegadget.labels" $root | nindent 4 }}
    {{- with first (slice . 3) }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}

{{/* Takes the root context, a component's values' name, and the component if that differs. */}}
{{- define "tracegadget.podMetadata" -}}
{{- $root := index . 0 -}}
{{- $values := get $root.Values (index . 1) -}}
{{- $own := dict "app.kubernetes.io/name" "tracegadget" "app.kubernetes.io/component" (last .) -}}
{{- if eq (last .) "agent" }}{{ $own = set $own "app.kubernetes.io/version" $root.Chart.AppVersion }}{{ end -}}
labels: {{ mergeOverwrite (dict) ($root.Values.podLabels | default dict) ($values.podLabels | default dict) $own | toJson }}
{{- with $values.podAnnotations }}
annotations: {{ toJson . }}
{{- end }}
{{- end }}

{{/* A class cannot be changed, so each kind has its own name. Empty if the chart makes none. */}}
{{- define "tracegadget.priorityClass" -}}
{{- with .Values.priorityClass }}{{ if .create }}tracegadget{{ if .preempt }}-preempting{{ end }}{{ end }}{{ end }}
{{- end }}

{{/* What all pods' specs share. Takes the root context, a component's values' name, and the component if that differs. */}}
{{- define "tracegadget.podBasics" -}}
{{- $root := index . 0 -}}
{{- $values := get $root.Values (index . 1) -}}
serviceAccountName: tracegadget-{{ last . }}
enableServiceLinks: false
terminationGracePeriodSeconds: 10
{{- /* The API server drops empty values, which tools that compare would take for drift. */}}
{{- range $key, $value := set (pick $values "nodeSelector" "affinity" "tolerations") "imagePullSecrets" $root.Values.imagePullSecrets }}
{{- with $value }}
{{ $key }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- with $values.priorityClassName | default (include "tracegadget.priorityClass" $root) }}
priorityClassName: {{ . | quote }}
{{- end }}
{{- end }}

{{- define "tracegadget.image" -}}
{{ .Values.image.repository }}{{ with .Values.image.digest }}@{{ . }}{{ else }}:{{ .Values.image.tag | default .Chart.AppVersion }}{{ end }}
{{- end }}

{{- define "tracegadget.bpftraceImage" -}}
{{- $image := include "tracegadget.image" . -}}
{{- if .Values.bpftrace.imageDigest -}}
{{ .Values.image.repository }}@{{ .Values.bpftrace.imageDigest }}
{{- else if contains "@" $image -}}
{{ fail "bpftrace has an image of its own, and image.digest pins only the default one; set bpftrace.imageDigest too" }}
{{- else -}}
{{ $image }}-bpftrace
{{- end }}
{{- end }}

{{/*
A component's ports, as JSON. Takes the root context and the component. `helm upgrade --reuse-values` from a
chart without operator.port leaves it unset, and the operator then keeps the port that it had.
*/}}
{{- define "tracegadget.ports" -}}
{{- $operator := (index . 0).Values.operator -}}
{{- $ports := dict "https" 8443 "health" 8080 "metrics" 9090 -}}
{{- if eq (index . 1) "operator" -}}
{{- $port := int ($operator.port | default 8443) -}}
{{- if $operator.hostNetwork -}}
{{- $port = eq $port 10250 | ternary 9743 $port -}}
{{- $ports = dict "health" (add $port 1) "metrics" (add $port 2) -}}
{{- end -}}
{{- $ports = set $ports "https" $port -}}
{{- $all := list (int $ports.https) (int $ports.health) (int $ports.metrics) 8444 -}}
{{- if ne (len (uniq $all)) 4 -}}
{{- fail (printf "with operator.port=%d two of the operator's listeners would share a port; choose another" $port) -}}
{{- end -}}
{{- if and $operator.hostNetwork (or (lt $port 1024) (has 10250 $all)) -}}
{{- fail "on the node's network the operator takes operator.port and the next two, which must be above 1023 and not the kubelet's 10250" -}}
{{- end -}}
{{- end -}}
{{ toJson $ports }}
{{- end }}

{{- define "tracegadget.gatewayPort" -}}
{{ (include "tracegadget.ports" (list . "operator") | fromJson).https }}
{{- end }}

{{- define "tracegadget.unprivileged" -}}
securityContext:
  runAsNonRoot: true
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}
  seccompProfile: {type: RuntimeDefault}
{{- end }}

{{/* What the operator's and the agent's containers share. Takes the root context and a component. */}}
{{- define "tracegadget.containerBasics" -}}
{{- $root := index . 0 -}}
{{- $scripts := and (eq (index . 1) "agent") (eq $root.Values.bpftrace.enabled true) -}}
{{- $resources := deepCopy (get $root.Values (index . 1)).resources -}}
{{- if $scripts }}
{{- $resources = mergeOverwrite $resources (dict "limits" (dict "memory" $root.Values.bpftrace.agentMemoryLimit)) -}}
{{- end -}}
{{- $ports := include "tracegadget.ports" . | fromJson -}}
name: {{ index . 1 }}
image: {{ include ($scripts | ternary "tracegadget.bpftraceImage" "tracegadget.image") $root | quote }}
imagePullPolicy: {{ $root.Values.image.pullPolicy }}
command: [node, /opt/tracegadget/build/{{ index . 1 }}.cjs]
resources: {{ toJson $resources }}
terminationMessagePolicy: FallbackToLogsOnError
ports:
  - {name: https, containerPort: {{ $ports.https }}}
  - {name: health, containerPort: {{ $ports.health }}}
  {{- if $root.Values.metrics.enabled }}
  - {name: metrics, containerPort: {{ $ports.metrics }}}
  {{- end }}
{{ include "tracegadget.probes" $root }}
{{- end }}

{{/* A busy node makes every answer slow, and a restart there loses events and costs more CPU still. */}}
{{- define "tracegadget.probes" -}}
startupProbe:
  httpGet: {path: /readyz, port: health}
  periodSeconds: 1
  timeoutSeconds: 15
  failureThreshold: 600
readinessProbe:
  httpGet: {path: /readyz, port: health}
  timeoutSeconds: 15
livenessProbe:
  httpGet: {path: /healthz, port: health}
  periodSeconds: 30
  timeoutSeconds: 30
  failureThreshold: 6
{{- end }}

{{- define "tracegadget.commonEnv" -}}
- {name: LOG_LEVEL, value: {{ .Values.logLevel | quote }}}
{{- with .Values.sensitiveGadgets }}
- {name: SENSITIVE_GADGETS, value: {{ join "," . | quote }}}
{{- end }}
- {name: TENANTS, value: {{ toJson .Values.tenants | quote }}}
- {name: QUOTAS, value: {{ toJson .Values.quotas | quote }}}
- {name: BPFTRACE_POLICY, value: {{ toJson .Values.bpftrace | quote }}}
- {name: TRACEGADGET_GADGET_PATH, value: /etc/tracegadget/gadgets}
- {name: EXPORTS, value: {{ toJson .Values.exports | quote }}}
{{- if .Values.metrics.enabled }}
- {name: METRICS, value: "on"}
{{- end }}
{{- if .Values.metrics.tokenSecret }}
- {name: METRICS_TOKEN_FILE, value: /etc/tracegadget/metrics/token}
{{- end }}
{{- end }}

{{/* A missing Secret fails only what needs it, and does not keep the pod from starting. */}}
{{- define "tracegadget.commonVolumes" -}}
{{- with .Values.metrics.tokenSecret }}
- name: metrics-token
  secret: {secretName: {{ . | quote }}, optional: true}
{{- end }}
{{- range .Values.gadgetConfigMaps }}
- name: gadget-{{ . }}
  configMap: {name: {{ . | quote }}}
{{- end }}
{{- end }}

{{- define "tracegadget.commonMounts" -}}
{{- if .Values.metrics.tokenSecret }}
- {name: metrics-token, mountPath: /etc/tracegadget/metrics, readOnly: true}
{{- end }}
{{- range .Values.gadgetConfigMaps }}
- {name: gadget-{{ . }}, mountPath: /etc/tracegadget/gadgets/{{ . }}, readOnly: true}
{{- end }}
{{- end }}

{{/* The operator makes the APIService from this. Helm's marks let a rollback to a chart that has the object take it over. */}}
{{- define "tracegadget.registration" -}}
owner: tracegadget-watchdog
metadata:
  labels:
    app.kubernetes.io/name: tracegadget
    app.kubernetes.io/managed-by: {{ .Release.Service }}
  annotations:
    meta.helm.sh/release-name: {{ .Release.Name | quote }}
    meta.helm.sh/release-namespace: {{ .Release.Namespace | quote }}
{{- end }}

{{/* The operator makes the DaemonSet from this. */}}
{{- define "tracegadget.agentPod" -}}
metadata:
  {{- include "tracegadget.podMetadata" (list . "agent") | nindent 2 }}
spec:
  {{- include "tracegadget.podBasics" (list . "agent") | nindent 2 }}
  # The agent finds containers' files through their processes.
  hostPID: true
  containers:
    - {{- include "tracegadget.containerBasics" (list . "agent") | nindent 6 }}
      securityContext: {{ toJson .Values.agent.securityContext }}
      env:
        {{- include "tracegadget.commonEnv" . | nindent 8 }}
        # It makes few objects, so V8's young generation need not grow. It runs a collection when it falls idle.
        - {name: NODE_OPTIONS, value: --max-semi-space-size=1 --expose-gc --v8-pool-size=1}
        # Otherwise each thread keeps free pages of its own.
        - {name: MALLOC_ARENA_MAX, value: "1"}
        - {name: REPLAY_BUFFER_SIZE, value: {{ .Values.agent.replayBufferSize | quote }}}
        - {name: TRACEGADGET_STATE_DIR, value: /run/tracegadget}
        - name: NODE_NAME
          valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
        - name: POD_UID
          valueFrom: {fieldRef: {fieldPath: metadata.uid}}
        {{- range .Values.agent.extraEnv }}
        - {{ toJson . }}
        {{- end }}
      volumeMounts:
        - {name: cgroups, mountPath: /host/cgroup, readOnly: true}
        - {name: tls, mountPath: /etc/tracegadget/tls, readOnly: true}
        - {name: state, mountPath: /run/tracegadget}
        {{- include "tracegadget.commonMounts" . | nindent 8 }}
        {{- range .Values.exports.otlp }}
        {{- if .headersSecret }}
        - {name: otlp-{{ .name }}, mountPath: /etc/tracegadget/otlp/{{ .name }}, readOnly: true}
        {{- end }}
        {{- end }}
  volumes:
    - name: cgroups
      hostPath: {path: {{ .Values.agent.cgroupPath | quote }}, type: Directory}
    - name: tls
      secret: {secretName: tracegadget-agent-tls}
    # It outlives the container, so a restarted agent knows what it was doing when it died.
    - name: state
      emptyDir: {medium: Memory, sizeLimit: 4Mi}
    {{- include "tracegadget.commonVolumes" . | nindent 4 }}
    {{- range .Values.exports.otlp }}
    {{- if .headersSecret }}
    - name: otlp-{{ .name }}
      secret: {secretName: {{ .headersSecret | quote }}, optional: true}
    {{- end }}
    {{- end }}
{{- end }}
