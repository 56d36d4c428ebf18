abi: 1
name: trace-bind
description: Sockets bound to an IPv4 or IPv6 address
missesIoUring: [bind]
fields:
  protocol: {description: "tcp, udp, sctp, mptcp, icmp or icmpv6; null for others", title: PROTO}
  address: {description: The local address, width: 15, essential: true}
  port: {description: "The port; if 0 was asked for, the one that the kernel chose, or 0 if it has chosen none", width: 5, essential: true}
  error:
    description: Why it failed, such as EADDRINUSE; null on success
    format: errno
    width: 7
  type: {description: "stream, datagram, raw or seqpacket", show: wide}
  call: {description: "bind, or listen if that call chose the port or found it in use", show: wide}
