apiVersion: v1
kind: Service
{{ include "tracegadget.metadata" (list . "tracegadget-operator" true) }}
spec:
  selector:
    {{- include "tracegadget.operatorSelector" . | nindent 4 }}
  ports:
    - {name: https, port: 443, targetPort: https}
---
# The operator adds the caBundle here and to the webhook.
apiVersion: apiregistration.k8s.io/v1
kind: APIService
{{ include "tracegadget.metadata" (list . "v1alpha1.stream.tracegadget.dev" false) }}
spec:
  group: stream.tracegadget.dev
  version: v1alpha1
  groupPriorityMinimum: 100
  versionPriority: 10
  service: {name: tracegadget-operator, namespace: {{ .Release.Namespace | quote }}, port: 443}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
{{ include "tracegadget.metadata" (list . "tracegadget" false) }}
webhooks:
  - name: validate.tracegadget.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    # While the operator is away a wrong trace gets in, and later fails with the same message.
    failurePolicy: Ignore
    timeoutSeconds: 3
    clientConfig:
      service: {name: tracegadget-operator, namespace: {{ .Release.Namespace | quote }}, path: /validate}
    rules:
      - apiGroups: [tracegadget.dev]
        apiVersions: [v1alpha1]
        operations: [CREATE, UPDATE]
        resources: [tracegadgets, clustertracegadgets]
