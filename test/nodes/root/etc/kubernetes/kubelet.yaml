apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication: {x509: {clientCAFile: /etc/kubernetes/ca.crt}}
cgroupDriver: systemd
seccompDefault: true
resolvConf: ""
# Emulation is slow, so only the agent and the pods that name this node run here.
registerWithTaints: [{key: emulated, effect: NoSchedule}]
runtimeRequestTimeout: 10m
# No image could be pulled again.
imageGCHighThresholdPercent: 100
evictionHard: {memory.available: 100Mi}
