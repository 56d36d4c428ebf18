apiVersion: v2
name: tracegadget
description: eBPF tracing for Kubernetes pods, starting with garbage collection
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
keywords: [ebpf, tracing, jvm, python, garbage-collection]
