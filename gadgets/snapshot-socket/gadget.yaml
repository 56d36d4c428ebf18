abi: 1
name: snapshot-socket
description: The IPv4 and IPv6 sockets that processes have open now
bufferSize: 16Mi
snapshot: [list_sockets]
fields:
  fd: {description: The descriptor, show: wide}
  protocol: {description: "tcp, udp, sctp, mptcp, icmp or icmpv6; null for others", title: PROTO}
  localAddress: {description: This end's address, title: LOCAL, width: 15}
  localPort: {description: Its port; null if it has none, unknown: 0, title: PORT, width: 5, essential: true}
  peerAddress: {description: The other end's address; all zeros if it is not connected, title: PEER, width: 15}
  peerPort: {description: Its port; null if it is not connected, unknown: 0, title: PORT, width: 5}
  peerName: {description: "The pod, service or node at that address; null if none is known", member: peer_address, format: peer, title: PEER-NAME}
  state: {description: "TCP's or MPTCP's state, such as listening or close_wait; null for other protocols", essential: true}
  type: {description: "stream, datagram, raw or seqpacket", show: wide}
