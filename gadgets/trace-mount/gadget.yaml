abi: 1
name: trace-mount
description: File systems mounted and unmounted, with each call's result
params:
  options: {type: boolean, default: false, variable: with_options, description: "Include the values of mount options, which may hold passwords"}
fields:
  operation: {description: "mount, umount, pivot_root, fsopen, fspick, fsconfig, fsmount, open_tree, mount_setattr or move_mount", title: OP, essential: true}
  error:
    description: Why it failed, such as ENOENT; null on success
    format: errno
    width: 7
  fileSystem: {description: The file system's type, title: TYPE, width: 8}
  flags: {description: The flags by name, format: flags, width: 19}
  clearedFlags: {description: The flags that mount_setattr or open_tree takes away, format: flags, title: CLEARED, show: wide}
  command: {description: "What fsconfig does: set, create, create_excl or reconfigure", show: wide}
  options: {description: "The option that fsconfig sets; with the options parameter, also its value, and mount's options"}
  source: {description: What was mounted; for pivot_root the new root}
  target: {description: Where; for pivot_root the place for the old root, essential: true}
  fullTarget: {description: "The target, joined to the folder that it starts from", title: FULL-TARGET, show: wide}
