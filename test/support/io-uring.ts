import { ROOT } from "./paths.ts";

/** The first lines of some Python that uses the client in test/workloads/io_uring.py. */
export const WITH_IO_URING = `import socket, sys
sys.dont_write_bytecode = True
sys.path.append("${ROOT}/test/workloads")
from io_uring import *`;

export const ioUringNotices = (records) =>
  records.filter(({ type, data }) => type === "notice" && data.reason === "UsesIoUring");
