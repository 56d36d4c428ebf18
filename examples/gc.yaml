# Shows each garbage collection of every JVM, Python, Go, Node and .NET process in the namespace.
apiVersion: tracegadget.dev/v1alpha1
kind: TraceGadget
metadata:
  name: gc
spec:
  gadget: trace-gc
  # To narrow it:
  # selector:
  #   matchLabels: {app: api}
  # params:
  #   minDuration: 1ms
