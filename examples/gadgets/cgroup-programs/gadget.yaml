abi: 1
name: cgroup-programs
description: A container's IPv4 connects, and the packets that its sockets send
fields:
  hook: {description: connect or egress}
  port: {description: The port connected to; null for a packet, unknown: 0}
  length: {description: The packet's bytes; null for a connect, unknown: 0}
