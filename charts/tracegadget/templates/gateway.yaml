apiVersion: v1
kind: Service
{{ include "tracegadget.metadata" (list . "tracegadget-operator" true) }}
spec:
  selector:
    {{- include "tracegadget.operatorSelector" . | nindent 4 }}
  ports:
    - {name: https, port: 443, targetPort: https}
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
    # Heartbeats, labels and finalizers never wait for the operator.
    matchConditions:
      - name: spec-is-new
        expression: request.operation == "CREATE" || !has(object.spec) || !has(oldObject.spec) || object.spec != oldObject.spec
    rules:
      - apiGroups: [tracegadget.dev]
        apiVersions: [v1alpha1]
        operations: [CREATE, UPDATE]
        resources: [tracegadgets, clustertracegadgets]
        scope: "*"
