// What a run needs of the format of gadget.yaml. It stands apart from manifest.ts, whose schemas take time to build.

export const GADGET_ABI = 1;

/** The kinds of work that `missesIoUring` can list, in the order of the bits in bpf/io-uring-watch.bpf.c. */
export const IO_URING_WORK = [
  "file-io",
  "socket-io",
  "pipe-io",
  "sync",
  "open",
  "file-change",
  "connect",
  "accept",
  "bind",
  "any",
] as const;
