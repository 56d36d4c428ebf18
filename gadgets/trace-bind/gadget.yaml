abi: 1
name: trace-bind
description: Sockets bound to an IPv4 or IPv6 address
missesIoUring: [bind]
fields:
  protocol: {description: "tcp, udp, sctp, mptcp, icmp or icmpv6; null for others", title: PROTO}
  address: {description: The local address, width: 15, essential: true}
  port: {description: "The port; if 0 was asked for, the one that the kernel chose", width: 5, essential: true}
  error:
    description: Why it failed, such as EADDRINUSE; null on success
    format: errno
    width: 7
