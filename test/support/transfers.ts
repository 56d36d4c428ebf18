import { workload } from "./paths.ts";

/** The builds of test/workloads/transfers.c that this machine can run. */
export const TRANSFER_PROGRAMS = process.arch === "x64" ? ["transfers", "transfers32"] : ["transfers"];

/** Its files lie on a tmpfs, so that its syncfs flushes nobody else's data. */
export const OWN_TMPFS = [
  "unshare",
  "--mount",
  "sh",
  "-c",
  'mount --no-mtab -t tmpfs none . && cd "$PWD" && exec "$@"',
  "sh",
];

/** Some Python that runs each of those programs in turn, on the descriptors that it expects. */
export const RUN_TRANSFERS = `
import os, socket
for name, path in ${JSON.stringify(TRANSFER_PROGRAMS.map((name) => [name, workload(name)]))}:
    if os.fork(): assert os.wait()[1] == 0; continue
    files = [os.open(f"{name}.{end}", os.O_RDWR | os.O_CREAT) for end in "ab"]
    sockets = socket.socketpair(type=socket.SOCK_DGRAM)
    fds = [*files, *os.pipe(), *os.pipe(), *(end.fileno() for end in sockets)]
    for index, fd in reversed(list(enumerate(fds))): os.dup2(fd, 10 + index)
    os.execv(path, [path])`;
