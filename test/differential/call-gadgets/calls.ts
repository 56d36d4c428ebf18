// What trace-syscalls and trace-capabilities show, beside what strace's log says that they should.
import { textOf } from "../support/strace.ts";
import { errorOf, hasReturned } from "./arguments.ts";

const TAKES_PATH = /^(execve|open|access|chdir|mkdir|unlink|rename|readlink|statfs|stat|lstat)$/;
const TAKES_FOLDER_AND_PATH = /^(openat|newfstatat|statx|faccessat2?|mkdirat|unlinkat|readlinkat)$/;
const pathPosition = (name) => [TAKES_PATH, TAKES_FOLDER_AND_PATH].findIndex((calls) => calls.test(name));

export function systemCalls(events, { calls }) {
  const isEnd = ({ name }) => /^(exit|exit_group)$/.test(name);
  // A thread that is killed in a call leaves it where strace can no longer look, so that last call is not judged.
  const shown = new Set(events);
  const lastOf = new Map(events.map((event) => [event.proc.tid, event]));
  const counts = Map.groupBy(events, ({ proc }) => proc.tid);
  const seen = calls.filter((call) => hasReturned(call) || isEnd(call));
  const seenCounts = Map.groupBy(seen, ({ tid }) => tid);
  for (const { tid } of calls.filter((call) => !hasReturned(call) && !isEnd(call)))
    if (counts.get(tid)?.length === (seenCounts.get(tid)?.length ?? 0) + 1) shown.delete(lastOf.get(tid));
  return [
    [...shown].map(({ proc, data }) => [
      proc.tid,
      data.name,
      data.result,
      data.error,
      data.args[pathPosition(data.name)],
    ]),
    seen.map((call) => {
      const { tid, name, args, result, error } = call;
      const outcome = name === "rt_sigreturn" ? [null, null] : [error ? null : result, errorOf(call)];
      return [tid, name, ...outcome, textOf(args[pathPosition(name)])?.slice(0, 255)];
    }),
  ];
}

/** What each of these calls asks for, as its manual page says. */
const NEEDS = {
  CAP_SETGID: /^setgroups$/,
  CAP_SETUID: /^setuid$/,
  CAP_SYS_ADMIN: /^(mount|umount2|fsopen|fspick|fsmount|move_mount|mount_setattr)$/,
};
/** These commit memory, for which the kernel asks for CAP_SYS_ADMIN, but no program here needs it in them. */
const COMMITS_MEMORY = /^(v?fork|clone3?|execve|mmap|brk|mprotect|mremap|shmget|p?write(64|v)?|fallocate)$/;

export function capabilities(events, { calls }) {
  const made = new Set(calls.map(({ tid, name }) => `${tid} ${name}`));
  const isJudged = ({ proc, data: { call, capability } }) =>
    NEEDS[capability]?.test(call) ||
    (capability === "CAP_SYS_ADMIN" && COMMITS_MEMORY.test(call)) ||
    !made.has(`${proc.tid} ${call}`);
  const needs = calls.flatMap(({ tid, name }) =>
    Object.keys(NEEDS).flatMap((capability) =>
      NEEDS[capability].test(name) ? [`${tid} ${name} ${capability}`] : [],
    ),
  );
  const shown = events
    .filter(isJudged)
    .map(({ proc, data }) => `${proc.tid} ${data.call} ${data.capability}`);
  return [[...new Set(shown)], [...new Set(needs)]];
}
