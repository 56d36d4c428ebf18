abi: 1
name: lsm-hook
description: Directories about to be made, as a security module sees them
fields:
  name: {description: The last part of the path, width: 24}
