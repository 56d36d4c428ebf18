abi: 1
name: text-iterator
description: Each thread, as a line of text
snapshot: [print_threads]
fields:
  text: {description: A line that the iterator printed, width: 40}
