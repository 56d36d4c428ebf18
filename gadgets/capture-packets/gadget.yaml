abi: 1
name: capture-packets
description: The IP packets of pods' networks, for a table or for Wireshark (-o pcapng)
sensitive: true
bufferSize: 16Mi
params:
  protocol: {type: choice, choices: [any, tcp, udp, icmp], default: any, variable: only_protocol, live: true, description: Only this protocol; icmp includes ICMPv6}
  port: {type: integer, default: 0, min: 0, max: 65535, variable: only_port, live: true, description: Only packets from or to this port; 0 for any}
  maxBytes: {type: integer, default: 65535, min: 1, max: 65535, variable: max_bytes, live: true, description: How much of each packet to keep}
fields:
  direction: {description: "in or out; a packet on loopback shows once, as in", meaning: packet-direction, title: DIR}
  protocol: {description: "tcp, udp, sctp, icmp or icmpv6; null for others", title: PROTO}
  source: {description: The sender's address, width: 15, essential: true}
  sourcePort: {description: Its port; null if the packet has none, unknown: -1, title: PORT, width: 5}
  sourceName: {description: "The pod, service or node at that address; null if none is known", member: source, format: peer, title: SOURCE-NAME, show: wide}
  destination: {description: The receiver's address, width: 15, essential: true}
  destinationPort: {description: Its port; null if the packet has none, unknown: -1, title: PORT, width: 5}
  destinationName: {description: "The pod, service or node at that address; null if none is known", member: destination, format: peer, title: DESTINATION-NAME, show: wide}
  length: {description: The whole packet's bytes, meaning: packet-length, essential: true}
  packet: {description: "Its first maxBytes from the IP header on, in base64", meaning: packet, show: never}
