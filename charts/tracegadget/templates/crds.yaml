# Generated from crds/ by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: tracegadgets.tracegadget.dev
  labels:
    app.kubernetes.io/name: tracegadget
spec:
  group: tracegadget.dev
  scope: Namespaced
  names:
    kind: TraceGadget
    singular: tracegadget
    plural: tracegadgets
    shortNames:
      - tg
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Gadget
          type: string
          jsonPath: .status.gadget
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Selected
          type: integer
          jsonPath: .status.containers.selected
        - name: Traced
          type: integer
          jsonPath: .status.containers.traced
        - name: Events
          type: integer
          jsonPath: .status.events
        - name: Lost
          type: integer
          jsonPath: .status.lost
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Nodes
          type: integer
          jsonPath: .status.nodes.ready
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          properties:
            spec:
              type: object
              properties:
                gadget:
                  description: "The gadget to run: a name from `kubectl tracegadget gadgets`, such as trace-gc, or a package, as REGISTRY/REPOSITORY:TAG or @DIGEST. With why, the trace runs the gadgets of that command."
                  type: string
                  minLength: 1
                  maxLength: 512
                argdist:
                  description: bcc argdist specifiers, each after -H for a histogram or -C (the default) for counts, such as -H r:c:read():u64:$latency.
                  minItems: 1
                  maxItems: 32
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 2048
                trace:
                  description: bcc trace probes, such as p:c:open "%s", arg1, or probe events in the kernel's own syntax.
                  minItems: 1
                  maxItems: 32
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 2048
                bpftrace:
                  description: A bpftrace script, which runs only for the selected containers. It needs a ClusterTraceGadget.
                  type: string
                  minLength: 1
                  maxLength: 65536
                args:
                  description: "For bpftrace: the script's positional parameters, $1 first."
                  maxItems: 32
                  type: array
                  items:
                    x-kubernetes-preserve-unknown-fields: true
                declarations:
                  description: "For argdist and trace: a DTrace provider file (.d) that names USDT arguments, and C structs and typedefs."
                  type: string
                  maxLength: 65536
                selector:
                  description: Selects pods by label. Without it, every pod is selected.
                  type: object
                  properties:
                    matchLabels:
                      description: Labels that must have exactly these values.
                      type: object
                      additionalProperties:
                        type: string
                        maxLength: 63
                      maxProperties: 64
                    matchExpressions:
                      description: Requirements that must all hold.
                      maxItems: 64
                      type: array
                      items:
                        type: object
                        properties:
                          key:
                            type: string
                            minLength: 1
                            maxLength: 317
                            description: The label's key.
                          operator:
                            type: string
                            enum:
                              - In
                              - NotIn
                              - Exists
                              - DoesNotExist
                            description: How the label relates to the values.
                          values:
                            description: The values, for In and NotIn.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 63
                        required:
                          - key
                          - operator
                        x-kubernetes-validations:
                          - rule: (self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)
                            message: In and NotIn need values; Exists and DoesNotExist take none
                pods:
                  description: Narrows the selection to pods with these names.
                  minItems: 1
                  maxItems: 256
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 253
                containers:
                  description: Narrows the selection to containers with these names.
                  minItems: 1
                  maxItems: 256
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 253
                nodeSelector:
                  description: Narrows the selection to nodes with these labels.
                  type: object
                  additionalProperties:
                    type: string
                    maxLength: 63
                  maxProperties: 64
                params:
                  description: Parameters of the gadget or tool. `kubectl tracegadget describe NAME` lists them.
                  type: object
                  additionalProperties:
                    x-kubernetes-preserve-unknown-fields: true
                  maxProperties: 64
                filter:
                  description: A CEL expression over the JSON record, such as data.kind == "pause". Only the events for which it is true are kept.
                  type: string
                  maxLength: 2048
                duration:
                  description: The trace stops this long after it became ready, such as 10m. The results are kept.
                  x-kubernetes-validations:
                    - rule: duration(self) > duration('0s')
                      message: must be longer than zero, such as 10m
                  type: string
                  maxLength: 32
                  pattern: ^(?:0|(?:([0-9]+(?:\.[0-9]+)?)(ns|us|µs|ms|s|m|h))+)$
                bufferSize:
                  description: "The kernel's event buffer on each node: a power of two from 64Ki to 64Mi. The gadget sets the default."
                  type: string
                  maxLength: 16
                  pattern: ^([0-9]+)(Ki|Mi)$
                unsafe:
                  description: Allows the kernel's return probe where no safe one can be placed, which can crash the traced program and others that share its file. It needs a ClusterTraceGadget.
                  type: boolean
                probePlacement:
                  description: Where probes in programs go. With file they miss no new process, but slow unselected processes that share the file. With process they slow nobody else, but miss a new process's first moments. The default, auto, chooses for each file.
                  type: string
                  enum:
                    - auto
                    - file
                    - process
                output:
                  description: Where the nodes send the results, whether or not a client is attached.
                  type: object
                  properties:
                    prometheus:
                      description: Serves the gadget's metrics at the agents' /metrics.
                      type: boolean
                    stdout:
                      description: Writes the records as JSON lines to the agents' stdout, for a log collector.
                      type: boolean
                    otlpLogs:
                      description: Sends the records as OTLP logs to this destination, which the Helm chart defines.
                      type: string
                      maxLength: 40
                      pattern: ^[a-z][a-z0-9-]*$
                    otlpMetrics:
                      description: Sends the gadget's metrics over OTLP to this destination, which the Helm chart defines.
                      type: string
                      maxLength: 40
                      pattern: ^[a-z][a-z0-9-]*$
                suspend:
                  description: Detaches the probes while true. The results are kept.
                  type: boolean
              description: What to trace, and where.
              x-kubernetes-validations:
                - rule: "[has(self.gadget), has(self.argdist), has(self.trace), has(self.bpftrace)].exists_one(isSet, isSet)"
                  message: set gadget to what should run, such as trace-gc, or else exactly one of argdist, trace and bpftrace
            status:
              type: object
              properties:
                phase:
                  type: string
                  enum:
                    - Pending
                    - Running
                    - Degraded
                    - Suspended
                    - Completed
                    - Failed
                  description: The trace's state in one word. Degraded means that something selected is not traced.
                gadget:
                  description: The gadget's name, or argdist, trace or bpftrace.
                  type: string
                package:
                  description: The package that the operator pulled and accepted.
                  type: object
                  properties:
                    reference:
                      type: string
                      description: spec.gadget, as it was when the package was pulled.
                    digest:
                      type: string
                      description: The digest that every node runs. It stays the same until spec.gadget changes.
                  required:
                    - reference
                    - digest
                defaultDuration:
                  description: "The duration that applies if spec.duration is unset: a moment for a snapshot gadget, and the chart's limit for a bpftrace script."
                  type: string
                observedGeneration:
                  type: integer
                  minimum: 0
                  description: The generation of the spec that this status describes.
                  format: int64
                startTime:
                  type: string
                  description: When this generation started tracing. spec.duration counts from here.
                  format: date-time
                conditions:
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                        description: Ready, Degraded or Completed.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether the condition holds.
                      reason:
                        type: string
                        description: Why the condition has this status, as one word.
                      message:
                        type: string
                        description: Why the condition has this status, in full.
                      observedGeneration:
                        type: integer
                        minimum: 0
                        description: The generation of the spec that this describes.
                        format: int64
                      lastTransitionTime:
                        type: string
                        description: When the status last changed.
                        format: date-time
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                  description: Ready is true once probes are attached.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                nodes:
                  type: object
                  properties:
                    desired:
                      type: integer
                      minimum: 0
                      description: Nodes that should run the trace.
                      format: int64
                    ready:
                      type: integer
                      minimum: 0
                      description: Nodes that are running the trace.
                      format: int64
                    skipped:
                      type: integer
                      minimum: 0
                      description: Nodes that are left out because the chart puts no agent there, such as Windows and Fargate nodes. Absent if there are none.
                      format: int64
                  required:
                    - desired
                    - ready
                  description: Node counts.
                containers:
                  type: object
                  properties:
                    selected:
                      type: integer
                      minimum: 0
                      description: Running containers that the trace selects.
                      format: int64
                    traced:
                      type: integer
                      minimum: 0
                      description: Selected containers that are being traced.
                      format: int64
                    waiting:
                      type: integer
                      minimum: 0
                      description: Selected containers that have not loaded anything that the gadget probes.
                      format: int64
                    failed:
                      type: integer
                      minimum: 0
                      description: Selected containers that cannot be traced, or only in part.
                      format: int64
                  required:
                    - selected
                    - traced
                    - waiting
                    - failed
                  description: Container counts.
                events:
                  type: integer
                  minimum: 0
                  description: Events recorded, updated every few seconds.
                  format: int64
                lost:
                  type: integer
                  minimum: 0
                  description: Events dropped before they could be recorded.
                  format: int64
                problems:
                  type: array
                  items:
                    type: object
                    properties:
                      node:
                        description: The node.
                        type: string
                      namespace:
                        description: The pod's namespace.
                        type: string
                      pod:
                        description: The pod.
                        type: string
                      container:
                        description: The container.
                        type: string
                      reason:
                        type: string
                        description: The kind of problem, as one word.
                      message:
                        type: string
                        description: The cause and, where there is one, the fix.
                    required:
                      - reason
                      - message
                  description: What is not being traced, and why. At most 20, worst first.
                attachments:
                  type: array
                  items:
                    type: object
                    properties:
                      node:
                        description: The node.
                        type: string
                      namespace:
                        description: The pod's namespace.
                        type: string
                      pod:
                        description: The pod.
                        type: string
                      container:
                        description: The container.
                        type: string
                      target:
                        type: string
                        description: What the gadget found, such as jvm.
                      file:
                        type: string
                        description: The probed file, as the container sees it, or "kernel".
                      method:
                        type: string
                        description: How the probes were placed, such as usdt.
                      perProcess:
                        description: The probes are on single processes to spare others, and so miss a new process's first milliseconds.
                        type: boolean
                    required:
                      - target
                      - file
                      - method
                  description: The files that are probed in each container. At most 20.
              required:
                - phase
                - observedGeneration
                - conditions
                - nodes
                - containers
                - events
                - lost
                - problems
                - attachments
              description: What the trace is doing. Only the operator writes this.
          required:
            - spec
          description: Runs an eBPF gadget on pods of its own namespace. Read its events with `kubectl tracegadget logs`.
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: clustertracegadgets.tracegadget.dev
  labels:
    app.kubernetes.io/name: tracegadget
spec:
  group: tracegadget.dev
  scope: Cluster
  names:
    kind: ClusterTraceGadget
    singular: clustertracegadget
    plural: clustertracegadgets
    shortNames:
      - ctg
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Gadget
          type: string
          jsonPath: .status.gadget
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Selected
          type: integer
          jsonPath: .status.containers.selected
        - name: Traced
          type: integer
          jsonPath: .status.containers.traced
        - name: Events
          type: integer
          jsonPath: .status.events
        - name: Lost
          type: integer
          jsonPath: .status.lost
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Nodes
          type: integer
          jsonPath: .status.nodes.ready
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          properties:
            spec:
              type: object
              properties:
                gadget:
                  description: "The gadget to run: a name from `kubectl tracegadget gadgets`, such as trace-gc, or a package, as REGISTRY/REPOSITORY:TAG or @DIGEST. With why, the trace runs the gadgets of that command."
                  type: string
                  minLength: 1
                  maxLength: 512
                argdist:
                  description: bcc argdist specifiers, each after -H for a histogram or -C (the default) for counts, such as -H r:c:read():u64:$latency.
                  minItems: 1
                  maxItems: 32
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 2048
                trace:
                  description: bcc trace probes, such as p:c:open "%s", arg1, or probe events in the kernel's own syntax.
                  minItems: 1
                  maxItems: 32
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 2048
                bpftrace:
                  description: A bpftrace script, which runs only for the selected containers. It needs a ClusterTraceGadget.
                  type: string
                  minLength: 1
                  maxLength: 65536
                args:
                  description: "For bpftrace: the script's positional parameters, $1 first."
                  maxItems: 32
                  type: array
                  items:
                    x-kubernetes-preserve-unknown-fields: true
                declarations:
                  description: "For argdist and trace: a DTrace provider file (.d) that names USDT arguments, and C structs and typedefs."
                  type: string
                  maxLength: 65536
                selector:
                  description: Selects pods by label. Without it, every pod is selected.
                  type: object
                  properties:
                    matchLabels:
                      description: Labels that must have exactly these values.
                      type: object
                      additionalProperties:
                        type: string
                        maxLength: 63
                      maxProperties: 64
                    matchExpressions:
                      description: Requirements that must all hold.
                      maxItems: 64
                      type: array
                      items:
                        type: object
                        properties:
                          key:
                            type: string
                            minLength: 1
                            maxLength: 317
                            description: The label's key.
                          operator:
                            type: string
                            enum:
                              - In
                              - NotIn
                              - Exists
                              - DoesNotExist
                            description: How the label relates to the values.
                          values:
                            description: The values, for In and NotIn.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 63
                        required:
                          - key
                          - operator
                        x-kubernetes-validations:
                          - rule: (self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)
                            message: In and NotIn need values; Exists and DoesNotExist take none
                pods:
                  description: Narrows the selection to pods with these names.
                  minItems: 1
                  maxItems: 256
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 253
                containers:
                  description: Narrows the selection to containers with these names.
                  minItems: 1
                  maxItems: 256
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 253
                nodeSelector:
                  description: Narrows the selection to nodes with these labels.
                  type: object
                  additionalProperties:
                    type: string
                    maxLength: 63
                  maxProperties: 64
                params:
                  description: Parameters of the gadget or tool. `kubectl tracegadget describe NAME` lists them.
                  type: object
                  additionalProperties:
                    x-kubernetes-preserve-unknown-fields: true
                  maxProperties: 64
                filter:
                  description: A CEL expression over the JSON record, such as data.kind == "pause". Only the events for which it is true are kept.
                  type: string
                  maxLength: 2048
                duration:
                  description: The trace stops this long after it became ready, such as 10m. The results are kept.
                  x-kubernetes-validations:
                    - rule: duration(self) > duration('0s')
                      message: must be longer than zero, such as 10m
                  type: string
                  maxLength: 32
                  pattern: ^(?:0|(?:([0-9]+(?:\.[0-9]+)?)(ns|us|µs|ms|s|m|h))+)$
                bufferSize:
                  description: "The kernel's event buffer on each node: a power of two from 64Ki to 64Mi. The gadget sets the default."
                  type: string
                  maxLength: 16
                  pattern: ^([0-9]+)(Ki|Mi)$
                unsafe:
                  description: Allows the kernel's return probe where no safe one can be placed, which can crash the traced program and others that share its file. It needs a ClusterTraceGadget.
                  type: boolean
                probePlacement:
                  description: Where probes in programs go. With file they miss no new process, but slow unselected processes that share the file. With process they slow nobody else, but miss a new process's first moments. The default, auto, chooses for each file.
                  type: string
                  enum:
                    - auto
                    - file
                    - process
                output:
                  description: Where the nodes send the results, whether or not a client is attached.
                  type: object
                  properties:
                    prometheus:
                      description: Serves the gadget's metrics at the agents' /metrics.
                      type: boolean
                    stdout:
                      description: Writes the records as JSON lines to the agents' stdout, for a log collector.
                      type: boolean
                    otlpLogs:
                      description: Sends the records as OTLP logs to this destination, which the Helm chart defines.
                      type: string
                      maxLength: 40
                      pattern: ^[a-z][a-z0-9-]*$
                    otlpMetrics:
                      description: Sends the gadget's metrics over OTLP to this destination, which the Helm chart defines.
                      type: string
                      maxLength: 40
                      pattern: ^[a-z][a-z0-9-]*$
                suspend:
                  description: Detaches the probes while true. The results are kept.
                  type: boolean
                namespaceSelector:
                  description: Selects namespaces by label. Without it, every namespace is selected.
                  type: object
                  properties:
                    matchLabels:
                      description: Labels that must have exactly these values.
                      type: object
                      additionalProperties:
                        type: string
                        maxLength: 63
                      maxProperties: 64
                    matchExpressions:
                      description: Requirements that must all hold.
                      maxItems: 64
                      type: array
                      items:
                        type: object
                        properties:
                          key:
                            type: string
                            minLength: 1
                            maxLength: 317
                            description: The label's key.
                          operator:
                            type: string
                            enum:
                              - In
                              - NotIn
                              - Exists
                              - DoesNotExist
                            description: How the label relates to the values.
                          values:
                            description: The values, for In and NotIn.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 63
                        required:
                          - key
                          - operator
                        x-kubernetes-validations:
                          - rule: (self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)
                            message: In and NotIn need values; Exists and DoesNotExist take none
                host:
                  description: Also traces the nodes' processes that are in no pod.
                  type: boolean
              description: What to trace, and where.
              x-kubernetes-validations:
                - rule: "[has(self.gadget), has(self.argdist), has(self.trace), has(self.bpftrace)].exists_one(isSet, isSet)"
                  message: set gadget to what should run, such as trace-gc, or else exactly one of argdist, trace and bpftrace
            status:
              type: object
              properties:
                phase:
                  type: string
                  enum:
                    - Pending
                    - Running
                    - Degraded
                    - Suspended
                    - Completed
                    - Failed
                  description: The trace's state in one word. Degraded means that something selected is not traced.
                gadget:
                  description: The gadget's name, or argdist, trace or bpftrace.
                  type: string
                package:
                  description: The package that the operator pulled and accepted.
                  type: object
                  properties:
                    reference:
                      type: string
                      description: spec.gadget, as it was when the package was pulled.
                    digest:
                      type: string
                      description: The digest that every node runs. It stays the same until spec.gadget changes.
                  required:
                    - reference
                    - digest
                defaultDuration:
                  description: "The duration that applies if spec.duration is unset: a moment for a snapshot gadget, and the chart's limit for a bpftrace script."
                  type: string
                observedGeneration:
                  type: integer
                  minimum: 0
                  description: The generation of the spec that this status describes.
                  format: int64
                startTime:
                  type: string
                  description: When this generation started tracing. spec.duration counts from here.
                  format: date-time
                conditions:
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                        description: Ready, Degraded or Completed.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether the condition holds.
                      reason:
                        type: string
                        description: Why the condition has this status, as one word.
                      message:
                        type: string
                        description: Why the condition has this status, in full.
                      observedGeneration:
                        type: integer
                        minimum: 0
                        description: The generation of the spec that this describes.
                        format: int64
                      lastTransitionTime:
                        type: string
                        description: When the status last changed.
                        format: date-time
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                  description: Ready is true once probes are attached.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                nodes:
                  type: object
                  properties:
                    desired:
                      type: integer
                      minimum: 0
                      description: Nodes that should run the trace.
                      format: int64
                    ready:
                      type: integer
                      minimum: 0
                      description: Nodes that are running the trace.
                      format: int64
                    skipped:
                      type: integer
                      minimum: 0
                      description: Nodes that are left out because the chart puts no agent there, such as Windows and Fargate nodes. Absent if there are none.
                      format: int64
                  required:
                    - desired
                    - ready
                  description: Node counts.
                containers:
                  type: object
                  properties:
                    selected:
                      type: integer
                      minimum: 0
                      description: Running containers that the trace selects.
                      format: int64
                    traced:
                      type: integer
                      minimum: 0
                      description: Selected containers that are being traced.
                      format: int64
                    waiting:
                      type: integer
                      minimum: 0
                      description: Selected containers that have not loaded anything that the gadget probes.
                      format: int64
                    failed:
                      type: integer
                      minimum: 0
                      description: Selected containers that cannot be traced, or only in part.
                      format: int64
                  required:
                    - selected
                    - traced
                    - waiting
                    - failed
                  description: Container counts.
                events:
                  type: integer
                  minimum: 0
                  description: Events recorded, updated every few seconds.
                  format: int64
                lost:
                  type: integer
                  minimum: 0
                  description: Events dropped before they could be recorded.
                  format: int64
                problems:
                  type: array
                  items:
                    type: object
                    properties:
                      node:
                        description: The node.
                        type: string
                      namespace:
                        description: The pod's namespace.
                        type: string
                      pod:
                        description: The pod.
                        type: string
                      container:
                        description: The container.
                        type: string
                      reason:
                        type: string
                        description: The kind of problem, as one word.
                      message:
                        type: string
                        description: The cause and, where there is one, the fix.
                    required:
                      - reason
                      - message
                  description: What is not being traced, and why. At most 20, worst first.
                attachments:
                  type: array
                  items:
                    type: object
                    properties:
                      node:
                        description: The node.
                        type: string
                      namespace:
                        description: The pod's namespace.
                        type: string
                      pod:
                        description: The pod.
                        type: string
                      container:
                        description: The container.
                        type: string
                      target:
                        type: string
                        description: What the gadget found, such as jvm.
                      file:
                        type: string
                        description: The probed file, as the container sees it, or "kernel".
                      method:
                        type: string
                        description: How the probes were placed, such as usdt.
                      perProcess:
                        description: The probes are on single processes to spare others, and so miss a new process's first milliseconds.
                        type: boolean
                    required:
                      - target
                      - file
                      - method
                  description: The files that are probed in each container. At most 20.
              required:
                - phase
                - observedGeneration
                - conditions
                - nodes
                - containers
                - events
                - lost
                - problems
                - attachments
              description: What the trace is doing. Only the operator writes this.
          required:
            - spec
          description: Runs an eBPF gadget on pods of any namespace, or on whole nodes. Read its events with `kubectl tracegadget logs`.
