abi: 1
name: test-crash
description: Injects a fault into the agent that runs it, once a selected process has made an exec
params:
  signal: {type: integer, variable: signal, description: The signal that the agent gets}
fields:
  unused: {description: It sends no events}
tick: strike
