abi: 1
name: tracepoints
description: One chdir, as each kind of tracepoint sees it
fields:
  hook: {description: "tracepoint, raw or btf"}
  path: {description: The new directory, width: 24}
