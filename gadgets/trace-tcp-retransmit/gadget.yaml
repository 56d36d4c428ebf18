abi: 1
name: trace-tcp-retransmit
description: TCP segments that were sent again
missesIoUring: [accept]
fields:
  localAddress: {description: This end's address, title: LOCAL, width: 15}
  localPort: {description: Its port, title: PORT, width: 5}
  peerAddress: {description: The other end's address, title: PEER, width: 15, essential: true}
  peerPort: {description: Its port, title: PORT, width: 5, essential: true}
  peerName: {description: "The pod, service or node at that address; null if none is known", member: peer_address, format: peer, title: PEER-NAME}
  state: {description: "The connection's state, such as syn_sent or established", essential: true}
metrics:
  segments_total: {type: counter, description: Retransmissions, labels: [state]}
