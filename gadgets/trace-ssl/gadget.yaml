abi: 1
name: trace-ssl
description: The plain text of TLS connections that use OpenSSL
sensitive: true
bufferSize: 16Mi
params:
  maxBytes: {type: integer, default: 256, min: 0, max: 16384, variable: max_bytes, live: true, description: How much of each call's data to keep}
fields:
  operation: {description: read or write, title: OP, essential: true}
  connection: {description: Tells one process's connections apart, format: address, show: wide}
  bytes: {description: How many bytes the call moved}
  durationNs: {description: How long it took, unit: nanoseconds, title: DURATION}
  truncated: {description: True if data holds fewer bytes than were moved, show: wide}
  data: {description: The first bytes moved, width: 24, essential: true}
targets:
  - name: openssl
    title: OpenSSL
    files: ["libssl.so*", "libssl-*.so*"]
    anyExecutable: true
    defines: [SSL_read]
    methods:
      - name: symbol
        probes:
          - {program: call_returned, symbols: [SSL_read]}
          - {program: call_returned, symbols: [SSL_write]}
          - {program: call_returned, symbols: [SSL_read_ex], optional: true}
          - {program: call_returned, symbols: [SSL_write_ex], optional: true}
          - {program: read_entered, symbols: [SSL_read]}
          - {program: write_entered, symbols: [SSL_write]}
          - {program: read_ex_entered, symbols: [SSL_read_ex], optional: true}
          - {program: write_ex_entered, symbols: [SSL_write_ex], optional: true}
