image:
  # The name that `make image` gives. For a real cluster, push the image and name your registry here.
  repository: localhost/tracegadget
  # By default the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# debug, info, warn or error.
logLevel: info

# More gadgets: ConfigMaps in this namespace, each named after its gadget and holding gadget.yaml
# and program.bpf.o. They run in the kernel of every node, for anyone who may create a trace.
gadgetConfigMaps: []

# Gadgets from OCI registries. None runs unless a rule allows it, and then for anyone who may create a trace.
packages:
  # Each rule has a repository, in which * stands for anything, and either the publicKey (PEM) that
  # must have signed the package, or unsigned: true. For example:
  #   - repository: registry.example.com/gadgets/*
  #     publicKey: |
  #       -----BEGIN PUBLIC KEY-----
  allow: []
  # Secrets of type kubernetes.io/dockerconfigjson in this namespace. Only the operator gets them.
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
  # Gadgets, packages, argdist, trace and tplist, by name; * stands for anything.
  gadgets: ["*"]
  maxBufferSize: 16Mi

quotas:
  # Completed traces count, as the agents keep their results.
  tracesPerNamespace: 10
  # Loaded on one node at a time.
  tracesPerNode: 16
  # On each node, kernel time included. A trace that exceeds it is detached for a while.
  cpuPerTrace: 500m
  # What all traces' replay buffers share on a node.
  replayPerNode: 192Mi

metrics:
  # Serves /metrics on port 9090 of the operator and the agents: their own, and those of spec.output.prometheus.
  enabled: false
  # A Secret in this namespace whose key `token` a scraper must send. Without one, any pod that can
  # reach the port sees every namespace's metrics.
  tokenSecret: ""
  # These two need the Prometheus operator's CRDs, and the labels by which your Prometheus selects them.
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
  # For each trace on each node. A histogram with all its buckets is one.
  maxSeries: 2000
  # How long a series outlasts its pod. Keep it above the scrape interval.
  expireAfter: 2m
  stdout:
    enabled: false
    namespaces: ["*"]
  # OTLP/HTTP receivers. For example:
  #   - name: collector
  #     endpoint: http://collector.observability:4318
  #     namespaces: [shop-*]          # by default all
  #     headersSecret: collector-key  # in this namespace; each key is a header
  #     certificateAuthority: |       # PEM; by default the public ones
  otlp: []
  # How often metrics are sent over OTLP.
  otlpInterval: 15s

gateway:
  # Serves streams as an aggregated API. Without it only those who may port-forward to the operator
  # can stream.
  aggregation: true
  # Open at one time, on each of the operator's replicas.
  streamsPerUser: 32
  streamsPerNamespace: 64
  # Groups that may read why the API is withdrawn, which shows them the chart's namespace too.
  stateReaders: ["system:authenticated"]
  # Withdraws the API when no operator is left to. It is placed by the operator's values.
  watchdog:
    resources:
      requests: {cpu: 5m, memory: 32Mi}
      limits: {cpu: 500m, memory: 128Mi}

# bpftrace scripts, which only a ClusterTraceGadget may run.
bpftrace:
  # Agents then use the image whose tag ends in -bpftrace, from `make image-bpftrace`.
  enabled: false
  # Lets a script use system(), signal() and override(), and read the agent's files.
  allowUnsafe: false
  # A script ends after this long, and may not ask for longer.
  maxDuration: 1h
  # For each script, and how many may run on a node.
  maxMemory: 512Mi
  maxScripts: 2
  # Replaces the agent's memory limit, which the scripts share.
  agentMemoryLimit: 2Gi

operator:
  # With two, streams and status outlast the loss of one.
  replicas: 2
  resources:
    requests: {cpu: 20m, memory: 96Mi}
    limits: {cpu: "1", memory: 512Mi}
  nodeSelector:
    kubernetes.io/os: linux
  tolerations: []
  priorityClassName: ""
  podAnnotations: {}

agent:
  # onDemand runs agents while a trace exists. always keeps them, so that a trace starts at once.
  mode: onDemand
  # How long onDemand agents outlast the last trace.
  idleTimeout: 5m
  # Recent events kept for `logs`, per trace and node. It counts against the memory limit.
  replayBufferSize: 16Mi
  # Where nodes mount their cgroups.
  cgroupPath: /sys/fs/cgroup
  resources:
    requests: {cpu: 20m, memory: 96Mi}
    limits: {cpu: "1", memory: 1Gi}
  nodeSelector:
    kubernetes.io/os: linux
  tolerations:
    - operator: Exists
  priorityClassName: ""
  podAnnotations: {}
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
