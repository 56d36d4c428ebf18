apiVersion: apps/v1
kind: Deployment
{{ include "tracegadget.metadata" (list . "tracegadget-operator" true) }}
spec:
  replicas: {{ .Values.operator.replicas }}
  selector:
    matchLabels:
      {{- include "tracegadget.operatorSelector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "tracegadget.operatorSelector" . | nindent 8 }}
      annotations: {{ toJson .Values.operator.podAnnotations }}
    spec:
      {{- include "tracegadget.podBasics" (list . "operator") | nindent 6 }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "tracegadget.operatorSelector" . | nindent 14 }}
      containers:
        - {{- include "tracegadget.containerBasics" (list . "operator") | nindent 10 }}
          {{- include "tracegadget.unprivileged" . | nindent 10 }}
          env:
            {{- include "tracegadget.commonEnv" . | nindent 12 }}
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - {name: AGENT_MODE, value: {{ .Values.agent.mode | quote }}}
            - {name: AGENT_IDLE_TIMEOUT, value: {{ .Values.agent.idleTimeout | quote }}}
            - {name: PACKAGE_POLICY, value: {{ toJson .Values.packages | quote }}}
            - {name: STREAM_LIMITS, value: {{ pick .Values.gateway "streamsPerUser" "streamsPerNamespace" | toJson | quote }}}
            {{- if .Values.gateway.aggregation }}
            - {name: REGISTRATION, value: {{ include "tracegadget.registration" . | fromYaml | toJson | quote }}}
            {{- end }}
            - name: AGENT_POD_TEMPLATE
              value: {{ include "tracegadget.agentPod" . | fromYaml | toJson | quote }}
      {{- if or .Values.metrics.tokenSecret .Values.gadgetConfigMaps .Values.packages.pullSecrets }}
          volumeMounts:
            {{- include "tracegadget.commonMounts" . | nindent 12 }}
            {{- range $index, $name := .Values.packages.pullSecrets }}
            - {name: pull-secret-{{ $index }}, mountPath: /etc/tracegadget/pull-secrets/{{ $name }}, readOnly: true}
            {{- end }}
      volumes:
        {{- include "tracegadget.commonVolumes" . | nindent 8 }}
        {{- range $index, $name := .Values.packages.pullSecrets }}
        # Optional, so that a missing one fails only the pulls that need it.
        - name: pull-secret-{{ $index }}
          secret: {secretName: {{ $name | quote }}, optional: true}
        {{- end }}
      {{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "tracegadget.metadata" (list . "tracegadget-operator" true) }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "tracegadget.operatorSelector" . | nindent 6 }}
---
# The operator fills in the next three. Making them here spares it the right to create such objects.
apiVersion: coordination.k8s.io/v1
kind: Lease
{{ include "tracegadget.metadata" (list . "tracegadget-operator" true) }}
---
apiVersion: v1
kind: Secret
{{ include "tracegadget.metadata" (list . "tracegadget-operator-tls" true) }}
---
apiVersion: v1
kind: Secret
{{ include "tracegadget.metadata" (list . "tracegadget-agent-tls" true) }}
