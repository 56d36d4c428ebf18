abi: 1
name: test-usdt
description: Hits of one USDT probe, with the first argument
params:
  file: {type: string, description: "A path, or a library's name"}
  probe: {type: string, default: "ticker:tick", description: "provider:name"}
fields:
  argument: {description: The first argument}
targets:
  - name: file
    title: ${file}
    files: ["${file}"]
    methods:
      - name: usdt
        probes:
          - {program: fired, usdt: "${probe}"}
