image:
  # The name that `make image` gives. For a real cluster, push the image and name your registry here.
  repository: localhost/tracegadget
  # If empty, the tag is the chart's appVersion.
  tag: ""
  # Pins the image, as sha256:…, in place of the tag. See also bpftrace.imageDigest.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Labels for all of tracegadget's pods. operator.podLabels and agent.podLabels add to them.
podLabels: {}

# A PriorityClass for the pods whose priorityClassName is empty. With it they are scheduled before
# ordinary pods, and evicted after them.
priorityClass:
  create: true
  # Lets them evict other pods from a full node. With onDemand agents, anyone who may create a trace
  # could then cause evictions.
  preempt: false

# NetworkPolicies that allow what tracegadget's pods need and nothing else. Turn this on if the
# namespace denies traffic by default.
networkPolicy:
  enabled: false
  # The ports on which the API server listens: kubectl get endpointslices kubernetes -n default
  apiServerPorts: [443, 6443, 8443]
  # Who may reach the gateway and /metrics, as the `from` of a rule. Empty means anyone. The gateway's
  # only caller is the API server.
  gatewayFrom: []
  metricsFrom: []
  # More egress rules for the operator and the agents. DNS, and the ports of the registries and
  # collectors that these values name, are allowed already.
  extraEgress: []

# debug, info, warn or error.
logLevel: info

# Your own gadgets, as ConfigMaps in this namespace. Each is named after its gadget, and holds gadget.yaml
# and program.bpf.o. Anyone who may create a trace can then run them in the nodes' kernels.
gadgetConfigMaps: []

# Gadgets from OCI registries. A package runs only if a rule in `allow` matches it. Anyone who may
# create a trace can then run it.
packages:
  # Each rule has a repository, in which * stands for anything, and either the publicKey (PEM) that
  # must have signed the package, or unsigned: true. For example:
  #   - repository: registry.example.com/gadgets/*
  #     publicKey: |
  #       -----BEGIN PUBLIC KEY-----
  allow: []
  # Secrets of type kubernetes.io/dockerconfigjson in this namespace. Only the operator reads them.
  pullSecrets: []
  # Registries, as HOST or HOST:PORT, that may be reached without TLS.
  plainHttp: []
  # One more certificate authority (PEM) to trust for registries.
  certificateAuthority: ""

# Gadgets that show payloads, such as trace-io and trace-ssl, run only if they are named here.
sensitiveGadgets: []

# What a namespace's TraceGadget may do. A ClusterTraceGadget is not bound by these.
tenants:
  # Lets Kubernetes' view role read traces, and its edit and admin roles also run and stream them.
  aggregateRoles: true
  # What a TraceGadget may run: the names of gadgets and packages, and argdist, trace and tplist.
  # * stands for anything.
  gadgets: ["*"]
  # The largest spec.bufferSize that a TraceGadget may ask for.
  maxBufferSize: 16Mi

quotas:
  # How many traces a namespace may have. Completed traces count, as the agents keep their results.
  tracesPerNamespace: 10
  # How many traces a node runs at once. Further traces wait on that node.
  tracesPerNode: 16
  # The CPU that a trace may use on each node, kernel time included. A trace that uses more is
  # detached for a while.
  cpuPerTrace: 500m
  # The memory that the replay buffers of all traces share on a node. See agent.replayBufferSize.
  replayPerNode: 192Mi

metrics:
  # Serves /metrics on port 9090 of the operator and the agents. The page has their own metrics, and
  # those of traces that set spec.output.prometheus.
  enabled: false
  # A Secret in this namespace whose key `token` a scraper must send. Without one, any pod that can
  # reach the port sees every namespace's metrics.
  tokenSecret: ""
  # podMonitor and alerts need the Prometheus operator's CRDs. Give each the labels by which your
  # Prometheus selects such objects.
  podMonitor:
    enabled: false
    labels: {}
    interval: 30s
  alerts:
    enabled: false
    labels: {}
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}

# Where a trace's spec.output may send results. In `namespaces` a * stands for anything.
exports:
  # How many metric series a trace may have on each node. A histogram counts as one series.
  maxSeries: 5000
  # How long a series is kept after its pod is deleted. Keep this above the scrape interval.
  expireAfter: 2m
  stdout:
    enabled: false
    namespaces: ["*"]
  # OTLP/HTTP receivers. For example:
  #   - name: collector
  #     endpoint: http://collector.observability:4318
  #     protocol: http/protobuf       # by default http/json
  #     namespaces: [shop-*]          # by default all
  #     headersSecret: collector-key  # in this namespace; each key is a header
  #     certificateAuthority: |       # PEM; by default the public ones
  otlp: []
  # Added to everything that is sent over OTLP. For example: {k8s.cluster.name: production}
  resourceAttributes: {}
  # How often metrics are sent over OTLP.
  otlpInterval: 15s

# The gateway is the part of the operator that serves the traces' streams.
gateway:
  # Serves streams as an aggregated API. Without it only those who may port-forward to the operator
  # can stream.
  aggregation: true
  # How many streams may be open at once, on each of the operator's replicas.
  streamsPerUser: 32
  streamsPerNamespace: 64
  # While the gateway is unreachable its API is withdrawn, as that API would block the deletion of
  # namespaces. These groups may read why, which also shows them the name of the chart's namespace.
  stateReaders: ["system:authenticated"]
  # The watchdog is a small pod that withdraws the API if every operator replica has failed. It is
  # placed and labelled as the operator is.
  watchdog:
    resources:
      requests: {cpu: 5m, memory: 32Mi}
      limits: {cpu: 500m, memory: 128Mi}

# bpftrace scripts, which only a ClusterTraceGadget may run.
bpftrace:
  # If true, agents use the image whose tag ends in -bpftrace, from `make image-bpftrace`.
  enabled: false
  # That image's digest. It is needed if image.digest is set.
  imageDigest: ""
  # Lets a script use system(), signal() and override(), and read the agent's files.
  allowUnsafe: false
  # A script ends after this long, and may not ask for longer.
  maxDuration: 1h
  # The memory that each script may use.
  maxMemory: 512Mi
  # How many scripts may run on a node at once.
  maxScripts: 2
  # Replaces the agent's memory limit, because scripts run in the agent's container.
  agentMemoryLimit: 2Gi

operator:
  # With two replicas, streams and status keep working when one of them fails.
  replicas: 2
  # The port on which the API server reaches the operator. A private GKE cluster allows only 443 and 10250.
  port: 10250
  # Set this where the API server cannot reach pods' addresses, as on EKS with an overlay network. Each
  # replica then needs a node of its own. There the kubelet has port 10250, so 9743 stands in for it.
  # Health and metrics take the two ports after the operator's, and port-forwards 127.0.0.1:8444.
  hostNetwork: false
  resources:
    requests: {cpu: 100m, memory: 96Mi}
    limits: {cpu: "1", memory: 512Mi}
  nodeSelector:
    kubernetes.io/os: linux
  affinity: {}
  tolerations: []
  priorityClassName: ""
  podLabels: {}
  podAnnotations: {}
  extraEnv: []

agent:
  # onDemand runs agents while a trace exists. always keeps them, so that a trace starts at once.
  mode: onDemand
  # How long onDemand agents keep running after the last trace is deleted.
  idleTimeout: 5m
  # The replay buffer keeps a trace's recent events for `logs`. Each trace has one of this size on each
  # node, and the buffers count against the agent's memory limit.
  replayBufferSize: 16Mi
  # Where nodes mount their cgroups.
  cgroupPath: /sys/fs/cgroup
  # On a node full of busy pods the agent gets little more CPU than it requests. The memory
  # request covers five quiet traces. Add about 12Mi for each further trace, and its replay buffer if it is busy.
  resources:
    requests: {cpu: 200m, memory: 96Mi}
    limits: {cpu: "1", memory: 1Gi}
  # Nodes that nodeSelector, affinity or tolerations leave out are shown as skipped.
  nodeSelector:
    kubernetes.io/os: linux
  affinity:
    nodeAffinity:
      requiredDuringSchedulingIgnoredDuringExecution:
        nodeSelectorTerms:
          - matchExpressions:
              # These nodes run no DaemonSets. An agent would stay Pending there, and hold up upgrades.
              - {key: eks.amazonaws.com/compute-type, operator: NotIn, values: [fargate]}
              - {key: type, operator: NotIn, values: [virtual-kubelet]}
              # There is no image for these.
              - {key: kubernetes.io/arch, operator: NotIn, values: [arm, ppc64le, riscv64, s390x]}
  tolerations:
    - operator: Exists
  priorityClassName: ""
  podLabels: {}
  podAnnotations: {}
  # More variables, such as OTEL_RESOURCE_ATTRIBUTES.
  extraEnv: []
  securityContext:
    runAsUser: 0
    readOnlyRootFilesystem: true
    capabilities:
      drop: [ALL]
      add:
        # Loads programs and makes maps.
        - BPF
        # Attaches to tracepoints, and lets programs read kernel and process memory.
        - PERFMON
        # Places uprobes, and opens a mapped file through /proc/PID/map_files.
        - SYS_ADMIN
        # Reads /proc/PID/maps of other users' processes. The agent never attaches with ptrace.
        - SYS_PTRACE
        # Reads programs and libraries that only their owner may read.
        - DAC_READ_SEARCH
        # Reads the addresses in /proc/kallsyms, to name the frames of kernel stacks.
        - SYSLOG
        # Opens a packet socket in a pod's network, for capture-packets and other socket filters.
        - NET_RAW
    # The runtimes' default profiles allow bpf and perf_event_open with these capabilities.
    seccompProfile:
      type: RuntimeDefault
    # The default AppArmor profile forbids reading /proc of processes under another profile.
    appArmorProfile:
      type: Unconfined
    # SELinux's container type may not load BPF. Nodes without SELinux ignore this.
    seLinuxOptions:
      type: spc_t
