{{- $ports := include "tracegadget.ports" (list . "operator") | fromJson -}}
apiVersion: apps/v1
kind: Deployment
{{ include "tracegadget.metadata" (list . "tracegadget-operator" true) }}
spec:
  replicas: {{ .Values.operator.replicas }}
  {{- if .Values.operator.hostNetwork }}
  # A new pod needs the ports of the one that it replaces, and there may be no spare node.
  strategy:
    rollingUpdate: {maxUnavailable: 1, maxSurge: 0}
  {{- end }}
  selector:
    matchLabels:
      {{- include "tracegadget.operatorSelector" . | nindent 6 }}
  template:
    metadata:
      {{- include "tracegadget.podMetadata" (list . "operator") | nindent 6 }}
    spec:
      {{- include "tracegadget.podBasics" (list . "operator") | nindent 6 }}
      {{- if .Values.operator.hostNetwork }}
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      {{- else if lt (int $ports.https) 1024 }}
      # The operator is not root. This setting concerns only the pod's own network.
      securityContext:
        sysctls: [{name: net.ipv4.ip_unprivileged_port_start, value: {{ $ports.https | quote }}}]
      {{- end }}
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
            - {name: GATEWAY_PORT, value: {{ $ports.https | quote }}}
            {{- if .Values.operator.hostNetwork }}
            - {name: HOST_NETWORK, value: "on"}
            - {name: HEALTH_PORT, value: {{ $ports.health | quote }}}
            - {name: METRICS_PORT, value: {{ $ports.metrics | quote }}}
            {{- end }}
            - {name: AGENT_MODE, value: {{ .Values.agent.mode | quote }}}
            - {name: AGENT_IDLE_TIMEOUT, value: {{ .Values.agent.idleTimeout | quote }}}
            - {name: PACKAGE_POLICY, value: {{ toJson .Values.packages | quote }}}
            - {name: STREAM_LIMITS, value: {{ pick .Values.gateway "streamsPerUser" "streamsPerNamespace" | toJson | quote }}}
            {{- if .Values.gateway.aggregation }}
            - {name: REGISTRATION, value: {{ include "tracegadget.registration" . | fromYaml | toJson | quote }}}
            {{- end }}
            - name: AGENT_POD_TEMPLATE
              value: {{ include "tracegadget.agentPod" . | fromYaml | toJson | quote }}
            {{- range .Values.operator.extraEnv }}
            - {{ toJson . }}
            {{- end }}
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
# The operator fills in these two, and makes them again if they are deleted.
apiVersion: v1
kind: Secret
{{ include "tracegadget.metadata" (list . "tracegadget-operator-tls" true) }}
---
apiVersion: v1
kind: Secret
{{ include "tracegadget.metadata" (list . "tracegadget-agent-tls" true) }}
