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

{{/* What all pods' specs share. Takes the root context, a component's values' name, and the component if that differs. */}}
{{- define "tracegadget.podBasics" -}}
{{- $root := index . 0 -}}
{{- $values := get $root.Values (index . 1) -}}
serviceAccountName: tracegadget-{{ last . }}
enableServiceLinks: false
terminationGracePeriodSeconds: 10
imagePullSecrets: {{ toJson $root.Values.imagePullSecrets }}
nodeSelector: {{ toJson $values.nodeSelector }}
tolerations: {{ toJson $values.tolerations }}
{{- with $values.priorityClassName }}
priorityClassName: {{ . | quote }}
{{- end }}
{{- end }}

{{- define "tracegadget.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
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
{{- $scripts := and (eq (index . 1) "agent") $root.Values.bpftrace.enabled -}}
{{- $resources := deepCopy (get $root.Values (index . 1)).resources -}}
{{- if $scripts }}
{{- $resources = mergeOverwrite $resources (dict "limits" (dict "memory" $root.Values.bpftrace.agentMemoryLimit)) -}}
{{- end -}}
name: {{ index . 1 }}
image: "{{ include "tracegadget.image" $root }}{{ if $scripts }}-bpftrace{{ end }}"
imagePullPolicy: {{ $root.Values.image.pullPolicy }}
command: [node, /opt/tracegadget/build/{{ index . 1 }}.cjs]
resources: {{ toJson $resources }}
terminationMessagePolicy: FallbackToLogsOnError
ports:
  - {name: https, containerPort: 8443}
  - {name: health, containerPort: 8080}
  {{- if $root.Values.metrics.enabled }}
  - {name: metrics, containerPort: 9090}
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
- {name: SENSITIVE_GADGETS, value: {{ join "," .Values.sensitiveGadgets | quote }}}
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
  labels:
    app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
  annotations: {{ toJson .Values.agent.podAnnotations }}
spec:
  {{- include "tracegadget.podBasics" (list . "agent") | nindent 2 }}
  # The agent finds containers' files through their processes.
  hostPID: true
  containers:
    - {{- include "tracegadget.containerBasics" (list . "agent") | nindent 6 }}
      securityContext: {{ toJson .Values.agent.securityContext }}
      env:
        {{- include "tracegadget.commonEnv" . | nindent 8 }}
        # It makes few objects, so V8's young generation need not grow.
        - {name: NODE_OPTIONS, value: --max-semi-space-size=2}
        - {name: REPLAY_BUFFER_SIZE, value: {{ .Values.agent.replayBufferSize | quote }}}
        - {name: TRACEGADGET_STATE_DIR, value: /run/tracegadget}
        - name: NODE_NAME
          valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
        - name: POD_UID
          valueFrom: {fieldRef: {fieldPath: metadata.uid}}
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
