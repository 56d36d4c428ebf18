abi: 1
name: trace-mount
description: File systems mounted and unmounted, with each call's result
fields:
  operation: {description: "mount, umount, move_mount, pivot_root or fsopen", title: OP, essential: true}
  error:
    description: Why it failed, such as ENOENT; null on success
    format: errno
    width: 7
  fileSystem: {description: The file system's type, title: TYPE, width: 8}
  flags: {description: The flags by name, format: flags, width: 19}
  source: {description: What was mounted; for pivot_root the new root}
  target: {description: Where; for pivot_root the place for the old root, essential: true}
