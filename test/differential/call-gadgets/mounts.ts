// What trace-mount shows, beside what strace's log says that it should.
import { descriptorOf, textOf } from "../support/strace.ts";
import { errorOf, flagsOf, placeOf } from "./arguments.ts";

const mountNames = (argument = "") =>
  flagsOf(argument.replaceAll("MOUNT_ATTR_", "MS_")).filter((name) => name.startsWith("MS_"));
const memberOf = (struct, name) => new RegExp(`${name}=([^,}]*)`).exec(struct)?.[1];
const fdOf = (argument) => descriptorOf(argument)?.fd;

/** Each gives a call's fields from its arguments, and from what earlier calls said of its descriptor. */
const READERS = {
  mount: ([source, target, type, flags, options]) => ({
    ...{ source: textOf(source), target: textOf(target), fileSystem: textOf(type) },
    ...{ flags: mountNames(flags), options: textOf(options) },
  }),
  umount2: ([target, flags]) => ({ operation: "umount", target: textOf(target), flags: flagsOf(flags) }),
  fsopen: ([type]) => ({ fileSystem: textOf(type) }),
  fspick: ([folder, path]) => ({ target: textOf(path) || placeOf(folder) }),
  fsconfig([, command, key, value], known) {
    if (textOf(key) === "source") known.source = textOf(value);
    const options = [textOf(key), textOf(value)].filter(Boolean).join("=") || undefined;
    const name = /CMD_(.*)/.exec(command)?.[1].toLowerCase() ?? "set";
    return { ...known, options, command: name, flags: name === "reconfigure" ? ["MS_REMOUNT"] : [] };
  },
  fsmount: ([, , attributes], known) => ({
    ...known,
    // The script's overlay has no upper layer, so the kernel makes it read-only.
    flags: [...mountNames(attributes), ...(known.fileSystem === "overlay" ? ["MS_RDONLY"] : [])],
  }),
  open_tree: ([, path, flags]) => ({
    source: textOf(path),
    flags: flags.includes("CLONE") ? ["MS_BIND"] : [],
  }),
  mount_setattr([fd, , , attributes], known) {
    const flags = mountNames(`${memberOf(attributes, "attr_set")}|${memberOf(attributes, "propagation")}`);
    // strace shows all three bits for access times as MOUNT_ATTR__ATIME, and relatime, which is zero, not at all.
    if (/ATIME/.test(memberOf(attributes, "attr_clr")) && !/ATIME/.test(flags)) flags.push("MS_RELATIME");
    if (!known.isDetached) return { target: placeOf(fd), flags };
    known.flags = [...known.flags, ...flags].sort();
    return { ...known, flags };
  },
  move_mount([, , , to], known, flagsAt) {
    const flags = known.isDetached ? known.flags : [...flagsAt.get(known.source), "MS_MOVE"];
    flagsAt.set(textOf(to), flags);
    return { ...known, flags, target: textOf(to) };
  },
};

function mountsIn(calls) {
  const [descriptors, flagsAt] = [new Map(), new Map()];
  return calls
    .filter(({ name }) => READERS[name])
    .map((call) => {
      const { pid, name, args, result } = call;
      const known = descriptors.get(`${pid} ${fdOf(args[0])}`) ?? {};
      const fields = READERS[name](args, known, flagsAt);
      if (name === "move_mount") known.isDetached = false;
      const isDetached = name === "fsmount" || fields.flags?.includes("MS_BIND");
      if (result > 0) descriptors.set(`${pid} ${result}`, { ...fields, isDetached });
      return { pid, operation: name, error: errorOf(call), ...fields };
    });
}

export function mounts(events, { calls }) {
  const seen = mountsIn(calls);
  const row = ({ pid, operation, command, error, source, target, fileSystem, options, flags = [] }) => [
    ...[pid, operation, command, error, source, target, fileSystem, options, flags.toSorted()],
  ];
  // strace gives no type where the call ignores it, or for a file system that was mounted earlier.
  const shown = events.map(({ proc, data }, index) => ({
    ...data,
    pid: proc.pid,
    fileSystem: seen[index]?.fileSystem ? data.fileSystem : null,
  }));
  return [shown.map(row), seen.map(row)];
}
