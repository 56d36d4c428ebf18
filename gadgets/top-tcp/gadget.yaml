abi: 1
name: top-tcp
description: The TCP connections that move the most data
hooks:
  - name: transfers
    methods:
      - {name: tracepoints, programs: [socket_sent, socket_received, bypassing_call_returned]}
      - {name: syscalls, programs: [call_returned, call_entered], missesIoUring: [socket-io]}
bufferSize: 64Ki
totals:
  label: Busiest connections
  key:
    comm: {description: The thread's name}
    localPort: {description: This end's port, title: PORT}
    peerAddress: {description: The other end's address, title: PEER}
    peerPort: {description: Its port, title: PORT}
    peerName: {description: "The pod, service or node at that address; null if none is known", member: peer_address, format: peer, title: PEER-NAME}
  sums:
    sentBytes: {description: Bytes sent, unit: bytes, title: SENT}
    receivedBytes: {description: Bytes received, unit: bytes, title: RECEIVED}
