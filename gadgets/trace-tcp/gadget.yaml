abi: 1
name: trace-tcp
description: TCP connections made, accepted and closed, with failures and latency
missesIoUring: [accept]
bufferSize: 2Mi
atStart: [claim_existing]
params:
  failedOnly: {type: boolean, default: false, variable: failed_only, live: true, description: Report only failures}
fields:
  operation: {description: "connect, accept or close", title: OP, essential: true}
  localAddress: {description: This end's address, title: LOCAL, width: 15}
  localPort: {description: Its port, title: PORT, width: 5}
  peerAddress: {description: The other end's address, title: PEER, width: 15, essential: true}
  peerPort: {description: Its port, title: PORT, width: 5, essential: true}
  peerName: {description: "The pod, service or node at that address; null if none is known", member: peer_address, format: peer, title: PEER-NAME}
  durationNs: {description: "For connect the handshake's latency; for close the connection's life, if it began during the trace", unit: nanoseconds, unknown: -1, title: DURATION}
  error:
    description: Why it failed, such as ECONNREFUSED; ECANCELED if the program gave up; null on success
    format: errno
    width: 12
  sentBytes: {description: "At close, the data sent", unit: bytes, unknown: -1, title: SENT, show: wide, width: 7}
  receivedBytes: {description: "At close, the data received", unit: bytes, unknown: -1, title: RECEIVED, show: wide}
metrics:
  operations_total: {type: counter, description: "Connections made, accepted and closed", labels: [operation, error]}
