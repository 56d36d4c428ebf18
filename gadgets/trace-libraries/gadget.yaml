abi: 1
name: trace-libraries
description: Programs started and libraries loaded, by full path
bufferSize: 4Mi
fields:
  kind: {description: "executable, or library for any file mapped as code"}
  path: {description: The full path in the container, width: 24, essential: true}
