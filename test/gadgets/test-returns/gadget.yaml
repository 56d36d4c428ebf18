abi: 1
name: test-returns
description: Returns of one function, with the result
params:
  file: {type: string, description: "A path, or a library's name"}
  function: {type: string, description: The function's symbol}
fields:
  result: {description: What it returned}
  cookie: {description: The method's cookie}
targets:
  - name: file
    title: ${file}
    files: ["${file}"]
    methods:
      - name: symbol
        cookie: 7
        probes:
          - {program: returned, symbols: ["${function}"]}
