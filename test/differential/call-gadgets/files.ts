// What trace-open and trace-file-changes show, beside what strace's log says that they should.
import { descriptorOf, textOf } from "../support/strace.ts";
import { errorOf, flagsOf, isThroughDescriptor, joined, octalOf, placeOf } from "./arguments.ts";

export function opens(events, { calls }) {
  const shown = events.map(({ proc, data: { path, fullPath, ...data } }) => [
    ...[proc.pid, proc.tid, path, isThroughDescriptor(path) ? null : fullPath, data.dirfd],
    ...[flagsOf(data.flags), data.mode, data.fd, data.error],
  ]);
  const made = calls.filter(({ name }) => /^(open|creat|openat2?|open_by_handle_at)$/.test(name));
  const seen = made.map((call) => {
    const { pid, tid, name, result, error } = call;
    const args = name === "creat" ? call.args.toSpliced(1, 0, "O_WRONLY|O_CREAT|O_TRUNC") : call.args;
    const [folder, path, flags, mode] = name === "openat" ? args : [undefined, ...args];
    const isJudged = !isThroughDescriptor(textOf(path)) && textOf(path) !== "";
    // strace does not give the working directory with the oldest calls, but does give the file that they opened.
    const fullPath = folder || textOf(path).startsWith("/") ? joined(folder, path) : placeOf(call.returned);
    return [
      ...[pid, tid, textOf(path), isJudged ? fullPath : null, descriptorOf(folder)?.fd ?? null],
      ...[flagsOf(flags), mode ? octalOf(mode) : null, error ? null : result, errorOf(call)],
    ];
  });
  return [shown, seen];
}

/** Each call's operation and arguments: f folder, p path, d descriptor, t link's text, and the fields below. */
const CHANGES = {
  rename: { rename: "pp", renameat: "fpfp", renameat2: "fpfpx" },
  link: { link: "pp", linkat: "fpfpx" },
  symlink: { symlink: "tp", symlinkat: "tfp" },
  unlink: { unlink: "p", unlinkat: "fp" },
  rmdir: { rmdir: "p" },
  mkdir: { mkdir: "pm", mkdirat: "fpm" },
  mknod: { mknod: "pm", mknodat: "fpm" },
  truncate: { truncate: "pl", ftruncate: "dl" },
  fallocate: { fallocate: "dxol" },
  chmod: { chmod: "pm", fchmod: "dm", fchmodat: "fpm", fchmodat2: "fpmx" },
  chown: { chown: "pug", lchown: "pug", fchown: "dug", fchownat: "fpugx" },
  utime: { utime: "p", utimes: "p", futimesat: "fp", utimensat: "fp-x" },
  setxattr: { setxattr: "pa--x", lsetxattr: "pa--x", fsetxattr: "da--x" },
  removexattr: { removexattr: "pa", lremovexattr: "pa", fremovexattr: "da" },
};
const idOf = (argument) => (argument === "-1" ? null : Number(argument));
const FIELDS = {
  m: (argument) => ({ mode: (octalOf(argument) & 0o7777) | (argument.includes("S_IFIFO") ? 0o10000 : 0) }),
  u: (argument) => ({ owner: idOf(argument) }),
  g: (argument) => ({ group: idOf(argument) }),
  o: (argument) => ({ offset: Number(argument) }),
  l: (argument) => ({ length: Number(argument) }),
  a: (argument) => ({ attribute: textOf(argument) }),
  x: (argument) => ({ flags: flagsOf(argument).filter((flag) => flag !== "AT_EMPTY_PATH") }),
};
const NO_FIELDS = {
  flags: [],
  mode: null,
  owner: null,
  group: null,
  offset: null,
  length: null,
  attribute: null,
};

/** A path as passed, and in full where strace names its folder. */
function pathIn(args, kinds, index) {
  if (kinds[index] === "d") return [placeOf(args[index]), placeOf(args[index])];
  const path = textOf(args[index]);
  if (kinds[index - 1] !== "f" || isThroughDescriptor(path)) return [path];
  const full = joined(args[index - 1], args[index]);
  return [path || full, full];
}

function changeIn(call) {
  const { name, args } = call;
  const found = Object.keys(CHANGES).find((operation) => CHANGES[operation][name]);
  if (!found) return [];
  const kinds = [...CHANGES[found][name]];
  const fields = Object.assign({ ...NO_FIELDS }, ...kinds.map((kind, index) => FIELDS[kind]?.(args[index])));
  if (/^l(chown|.*xattr)$/.test(name)) fields.flags = ["AT_SYMLINK_NOFOLLOW", ...fields.flags];
  const paths = kinds.flatMap((kind, index) => ("pdt".includes(kind) ? [pathIn(args, kinds, index)] : []));
  const operation = args[2] === "AT_REMOVEDIR" ? "rmdir" : found;
  return [{ tid: call.tid, operation, error: errorOf(call), paths, fields }];
}

export function fileChanges(events, { calls }) {
  const seen = calls.flatMap(changeIn);
  // A thread's events come in the order of its calls, which says which full paths strace can judge.
  const pending = Map.groupBy(seen, ({ tid }) => tid);
  const shown = events.map(({ proc: { tid }, data }) => {
    const { operation, error, path, fullPath, newPath, fullNewPath, flags, ...fields } = data;
    const twin = pending.get(tid)?.shift();
    const both = [[path, fullPath], ...(newPath === null ? [] : [[newPath, fullNewPath]])];
    const paths = both.map((pair, index) => pair.slice(0, twin?.paths[index]?.length));
    return { tid, operation, error, paths, fields: { flags: flags.toSorted(), ...fields } };
  });
  return [shown, seen];
}
