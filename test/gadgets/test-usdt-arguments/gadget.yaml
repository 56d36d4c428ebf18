abi: 1
name: test-usdt-arguments
description: Every argument of one USDT probe, each as an event
params:
  file: {type: string, description: "A path, or a library's name"}
  probe: {type: string, default: "ticker:tick", description: "provider:name"}
fields:
  argument: {description: The argument in hexadecimal}
targets:
  - name: file
    title: ${file}
    files: ["${file}"]
    methods:
      - name: usdt
        probes:
          - {program: fired, usdt: "${probe}"}
