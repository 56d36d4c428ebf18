abi: 1
name: test-calls
description: Calls of one function, with the first argument
params:
  file: {type: string, description: "A path, or a library's name"}
  function: {type: string, description: The function's symbol}
fields:
  argument: {description: The first argument}
targets:
  - name: file
    title: ${file}
    files: ["${file}"]
    methods:
      - name: symbol
        probes:
          - {program: called, symbols: ["${function}"]}
