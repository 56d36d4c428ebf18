// Names for Linux's numbers. Node's own tables describe the reader's system, which may be another.

const ERRNO_NAMES = `
  - EPERM ENOENT ESRCH EINTR EIO ENXIO E2BIG ENOEXEC EBADF ECHILD EAGAIN ENOMEM EACCES EFAULT ENOTBLK
  EBUSY EEXIST EXDEV ENODEV ENOTDIR EISDIR EINVAL ENFILE EMFILE ENOTTY ETXTBSY EFBIG ENOSPC ESPIPE EROFS
  EMLINK EPIPE EDOM ERANGE EDEADLK ENAMETOOLONG ENOLCK ENOSYS ENOTEMPTY ELOOP - ENOMSG EIDRM ECHRNG
  EL2NSYNC EL3HLT EL3RST ELNRNG EUNATCH ENOCSI EL2HLT EBADE EBADR EXFULL ENOANO EBADRQC EBADSLT - EBFONT
  ENOSTR ENODATA ETIME ENOSR ENONET ENOPKG EREMOTE ENOLINK EADV ESRMNT ECOMM EPROTO EMULTIHOP EDOTDOT
  EBADMSG EOVERFLOW ENOTUNIQ EBADFD EREMCHG ELIBACC ELIBBAD ELIBSCN ELIBMAX ELIBEXEC EILSEQ ERESTART
  ESTRPIPE EUSERS ENOTSOCK EDESTADDRREQ EMSGSIZE EPROTOTYPE ENOPROTOOPT EPROTONOSUPPORT ESOCKTNOSUPPORT
  EOPNOTSUPP EPFNOSUPPORT EAFNOSUPPORT EADDRINUSE EADDRNOTAVAIL ENETDOWN ENETUNREACH ENETRESET
  ECONNABORTED ECONNRESET ENOBUFS EISCONN ENOTCONN ESHUTDOWN ETOOMANYREFS ETIMEDOUT ECONNREFUSED EHOSTDOWN
  EHOSTUNREACH EALREADY EINPROGRESS ESTALE EUCLEAN ENOTNAM ENAVAIL EISNAM EREMOTEIO EDQUOT ENOMEDIUM
  EMEDIUMTYPE ECANCELED ENOKEY EKEYEXPIRED EKEYREVOKED EKEYREJECTED EOWNERDEAD ENOTRECOVERABLE ERFKILL
  EHWPOISON`
  .trim()
  .split(/\s+/);

/** Null for success; the number as text if it has no name. */
export function errnoName(errno: number): string | null {
  if (errno === 0) return null;
  // The kernel's own codes for a call that a signal interrupted, and that it may repeat.
  if (errno >= 512 && errno <= 516) return "ERESTART";
  const name = ERRNO_NAMES[errno];
  return name === undefined || name === "-" ? String(errno) : name;
}

/** The one number that has this name. */
export function errnoNumber(name: string): number | undefined {
  const errno = ERRNO_NAMES.indexOf(name);
  return name === "-" || name === "ERESTART" || errno < 0 ? undefined : errno;
}

const ACCESS_MODES = ["O_RDONLY", "O_WRONLY", "O_RDWR", "O_ACCMODE"];

function openFlagBits(arch: string): [name: string, bits: number][] {
  const [direct, largeFile, directory, noFollow] =
    arch === "arm64" ? [0o200000, 0o400000, 0o40000, 0o100000] : [0o40000, 0o100000, 0o200000, 0o400000];
  // O_SYNC includes O_DSYNC, and O_TMPFILE includes O_DIRECTORY, so each comes before its part.
  return Object.entries({
    O_CREAT: 0o100,
    O_EXCL: 0o200,
    O_NOCTTY: 0o400,
    O_TRUNC: 0o1000,
    O_APPEND: 0o2000,
    O_NONBLOCK: 0o4000,
    O_SYNC: 0o4010000,
    O_DSYNC: 0o10000,
    O_ASYNC: 0o20000,
    O_DIRECT: direct,
    O_LARGEFILE: largeFile,
    O_TMPFILE: 0o20000000 | directory,
    O_DIRECTORY: directory,
    O_NOFOLLOW: noFollow,
    O_NOATIME: 0o1000000,
    O_CLOEXEC: 0o2000000,
    O_PATH: 0o10000000,
  });
}

export function openFlagNamer(arch: string): (flags: number) => string {
  const known = openFlagBits(arch);
  return (flags) => {
    let names = ACCESS_MODES[flags & 3] ?? "";
    let rest = flags & ~3;
    for (const [name, bits] of known) {
      if ((rest & bits) !== bits) continue;
      names += `|${name}`;
      rest &= ~bits;
    }
    return rest ? `${names}|0x${(rest >>> 0).toString(16)}` : names;
  };
}
