abi: 1
name: tc-classifier
description: Each frame that enters or leaves a pod's interfaces
fields:
  direction: {description: in or out}
  length: {description: "Its bytes, with the link's header"}
