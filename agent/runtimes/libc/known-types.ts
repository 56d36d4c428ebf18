// A function that returns an int leaves the upper half of its register undefined, so its -1 would read as 4294967295.
// One that returns a double leaves all of it undefined. A file does not record types, so this lists those of the C
// library's common functions.
import type { Convention } from "../../../probes/conventions.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { findFunction } from "../../linux/elf/symbols.ts";

export const INT_FUNCTIONS = [
  "open openat creat close dup dup2 dup3 pipe pipe2 fcntl ioctl flock fsync fdatasync truncate ftruncate fallocate",
  "stat fstat lstat fstatat statfs fstatfs access faccessat mkdir mkdirat rmdir unlink unlinkat rename renameat",
  "link linkat symlink symlinkat chdir fchdir chmod fchmod chown fchown chroot mount umount2 mkstemp remove closedir",
  "socket socketpair bind listen accept accept4 connect shutdown getsockopt setsockopt getsockname getpeername",
  "sendmmsg recvmmsg getaddrinfo getnameinfo gethostname inet_pton",
  "poll ppoll select pselect epoll_create epoll_create1 epoll_ctl epoll_wait epoll_pwait eventfd",
  "fork vfork execve execv execvp posix_spawn posix_spawnp system wait waitpid wait4 kill raise sigaction sigprocmask",
  "setuid setgid setsid setns unshare getrlimit setrlimit munmap mprotect madvise mlock msync posix_memalign",
  "nanosleep clock_nanosleep usleep clock_gettime sched_yield sem_wait sem_trywait sem_timedwait sem_post",
  "pthread_create pthread_join pthread_mutex_lock pthread_mutex_trylock pthread_mutex_unlock pthread_cond_wait",
  "pthread_cond_timedwait pthread_cond_signal pthread_cond_broadcast pthread_rwlock_rdlock pthread_rwlock_wrlock",
  "fclose fflush fseek fgetc getc getchar fputc putc putchar fputs puts printf fprintf sprintf snprintf vsnprintf sscanf",
  "atoi strcmp strncmp strcasecmp strncasecmp strcoll memcmp setenv unsetenv",
].flatMap((line) => line.split(" "));

/** These take and give only floating-point values. */
const MATHEMATICS =
  /^(?:a?(?:sin|cos|tan)h?|atan2|exp2?|log(?:2|10)?|pow|sqrt|cbrt|hypot|fmod|floor|ceil|trunc|round)[fl]?$/;
const PARSES_FLOAT = /^(?:atof|strto(?:d|f|ld))$/;

async function defines(elf: ElfFile, name: string): Promise<boolean> {
  return (await findFunction(elf, name)).length > 0;
}

/** Another file may have a function of the same name and another type, so the file must hold the C library. */
export async function knownTypes(elf: ElfFile, name: string): Promise<Omit<Convention, "kind">> {
  const unknown = `${name} uses floating-point registers, which BPF cannot read`;
  if (MATHEMATICS.test(name) && (await defines(elf, "fesetround")))
    return { unknownArguments: unknown, unknownResult: unknown };
  const returnsInt = INT_FUNCTIONS.includes(name.replace(/64$/, ""));
  if (!(returnsInt || PARSES_FLOAT.test(name)) || !(await defines(elf, "__errno_location"))) return {};
  return returnsInt ? { returnsInt } : { unknownResult: unknown };
}
