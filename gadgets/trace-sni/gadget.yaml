abi: 1
name: trace-sni
description: The server names that TLS clients ask for
missesIoUring: [socket-io]
fields:
  peerAddress: {description: The server's address, title: PEER, width: 15}
  peerPort: {description: Its port, title: PORT, width: 5}
  peerName: {description: "The pod, service or node at that address; null if none is known", member: peer_address, format: peer, title: PEER-NAME}
  serverName: {description: "The name in the client's hello; null if it gives none", title: NAME, width: 24, essential: true}
