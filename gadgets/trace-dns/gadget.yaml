abi: 1
name: trace-dns
description: DNS queries over UDP and TCP, with latency, response code, and those left unanswered
missesIoUring: [socket-io]
bufferSize: 2Mi
tick: report_overdue
params:
  timeout: {type: duration, default: 5s, variable: timeout_ns, live: true, description: How long a query may wait before it counts as unanswered}
  port: {type: integer, default: 53, min: 1, max: 65535, variable: server_port, description: The servers' port}
fields:
  outcome: {description: "answered, unanswered, or pending if the trace ended first", essential: true}
  rcode: {description: "The response code, such as NOERROR, NXDOMAIN or SERVFAIL; null without an answer", essential: true}
  error: {description: "Why the query could not be sent or answered, such as ECONNREFUSED; null if the socket gave no error", format: errno}
  latencyNs: {description: From the first attempt until the program read the answer, unit: nanoseconds, unknown: -1, title: LATENCY}
  protocol: {description: udp or tcp, title: PROTO}
  server: {description: The server's address, width: 15}
  serverName: {description: "The pod, service or node at that address; null if none is known", member: server, format: peer, title: SERVER-NAME, show: wide}
  answers: {description: How many records the answer section holds, unknown: -1, show: wide}
  truncated: {description: "True if the answer did not fit, so that the program must ask again over TCP", show: wide}
  attempts: {description: How often the query was sent to this server on this socket, show: wide}
  answeredElsewhere: {description: "True if this server's answer was not needed, as another answered the same query on the same socket", title: ELSEWHERE, show: wide}
  type: {description: "The record type, such as A or SRV; null for a rare one"}
  typeCode: {description: The record type's number, show: never}
  name: {description: "The name asked for, without the final dot", width: 24, essential: true}
metrics:
  queries_total: {type: counter, description: Queries by how they ended, labels: [outcome, rcode]}
  latency_seconds:
    type: histogram
    description: How long answers took
    field: latencyNs
    buckets: [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5]
