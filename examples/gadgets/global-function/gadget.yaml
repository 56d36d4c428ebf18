abi: 1
name: global-function
description: How many descriptors each new program inherits, and how many its parent has
fields:
  inherited: {description: Descriptors open after the exec}
  ofParent: {description: Those of the parent; null if it has gone, unknown: -1, title: PARENT}
