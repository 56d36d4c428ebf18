{{- $policy := .Values.networkPolicy | default dict }}
{{- if $policy.enabled }}
{{- /* Where registries and collectors are is not known, and addresses change, so these rules name only ports. */}}
{{- $outside := dict "operator" list "agent" list }}
{{- range .Values.packages.allow }}
{{- $port := regexFind "^[^/]*:[0-9]+/" .repository | regexFind "[0-9]+/$" | trimSuffix "/" | default 443 }}
{{- /* A registry may send its caller to a token server or a CDN. */}}
{{- $_ := set $outside "operator" (concat $outside.operator (list (int $port) 443)) }}
{{- end }}
{{- range .Values.packages.plainHttp }}
{{- $_ := set $outside "operator" (append $outside.operator (regexFind ":[0-9]+$" . | trimPrefix ":" | default 80 | int)) }}
{{- end }}
{{- range .Values.exports.otlp }}
{{- $url := urlParse .endpoint }}
{{- $port := regexFind ":[0-9]+$" $url.host | trimPrefix ":" | default (eq $url.scheme "https" | ternary 443 80) }}
{{- $_ := set $outside "agent" (append $outside.agent (int $port)) }}
{{- end }}
{{- range $component := .Values.gateway.aggregation | ternary (list "operator" "agent" "watchdog") (list "operator" "agent") }}
{{- $ports := include "tracegadget.ports" (list $ $component) | fromJson }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "tracegadget.metadata" (list $ (printf "tracegadget-%s" $component) true) }}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: tracegadget, app.kubernetes.io/component: {{ $component }}}
  policyTypes: [Ingress, Egress]
  {{- if ne $component "watchdog" }}
  # The kubelet's probes and port-forwards need no rule.
  ingress:
    - ports: [{protocol: TCP, port: {{ $ports.https }}}]
      {{- if eq $component "operator" }}
      {{- with $policy.gatewayFrom }}
      from: {{ toJson . }}
      {{- end }}
      {{- else if not $.Values.operator.hostNetwork }}
      {{- /* No selector matches an operator on the node's network. The agent then relies on its certificate alone. */}}
      from:
        - podSelector:
            matchLabels:
              {{- include "tracegadget.operatorSelector" $ | nindent 14 }}
      {{- end }}
    {{- if $.Values.metrics.enabled }}
    - ports: [{protocol: TCP, port: {{ $ports.metrics }}}]
      {{- with $policy.metricsFrom }}
      from: {{ toJson . }}
      {{- end }}
    {{- end }}
  {{- end }}
  egress:
    # Under Cilium no address block matches the API server, so this rule names none.
    - ports:
        {{- range $policy.apiServerPorts | default (list 443 6443 8443) }}
        - {protocol: TCP, port: {{ . }}}
        {{- end }}
    {{- if eq $component "operator" }}
    - ports: [{protocol: TCP, port: 8443}]
      to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: tracegadget, app.kubernetes.io/component: agent}
    {{- end }}
    {{- with get $outside $component }}
    - ports:
        {{- /* OpenShift's DNS pods listen on 5353. */}}
        {{- range list 53 5353 }}
        - {protocol: UDP, port: {{ . }}}
        - {protocol: TCP, port: {{ . }}}
        {{- end }}
        {{- range uniq . }}
        - {protocol: TCP, port: {{ . }}}
        {{- end }}
    {{- end }}
    {{- if ne $component "watchdog" }}
    {{- range $policy.extraEgress }}
    - {{ toJson . }}
    {{- end }}
    {{- end }}
{{- end }}
{{- end }}
