// What trace-exec, trace-libraries and trace-signal show, beside what strace's log says that they should.
import { readFileSync, realpathSync } from "node:fs";
import { resolve } from "node:path";
import { buffersOf, textOf } from "../support/strace.ts";
import { errorOf, placeOf } from "./arguments.ts";

/** strace cuts strings at this length. */
const cut = (text) => Buffer.from(text).subarray(0, 300).toString();

const files = new Map();
const contentsOf = (path) => files.get(path) ?? files.set(path, readFileSync(path)).get(path);

/** The program and arguments that an exec comes to, once the kernel has followed "#!" lines. */
function programOf(path, args, folder) {
  const file = realpathSync(resolve(folder, path));
  const [, interpreter, option] = /^#! *(\S+) *(.*)/.exec(contentsOf(file).toString("utf8", 0, 256)) ?? [];
  if (!interpreter) return { path: file, args };
  return programOf(interpreter, [interpreter, ...(option ? [option] : []), path, ...args.slice(1)], folder);
}

/** The loader that an ELF file names, as a list of one or none. */
function loadersOf(path) {
  const file = contentsOf(path);
  const headers = Array.from({ length: file.readUInt16LE(56) }, (_, index) =>
    file.subarray(file.readUInt32LE(32) + index * file.readUInt16LE(54)),
  );
  const starts = headers
    .filter((header) => header.readUInt32LE(0) === 3)
    .map((header) => header.readUInt32LE(8));
  return starts.map((start) => realpathSync(file.toString("utf8", start, file.indexOf(0, start))));
}

function execsIn({ calls, folder }) {
  return calls
    .filter(({ name }) => name === "execve")
    .map((call) => {
      const [filename, args] = [textOf(call.args[0]), buffersOf(call.args[1]).map(String)];
      const program = call.error ? { path: filename, args } : programOf(filename, args, folder);
      return { pid: call.pid, filename, error: errorOf(call), ...program };
    });
}

export function execs(events, run) {
  const forks = run.calls.filter(({ name }) => /^(v?fork|clone3?)$/.test(name));
  const parentOf = new Map(forks.map(({ pid, result }) => [result, pid]));
  return [
    events.map(({ proc, data }) => [
      proc.pid,
      data.ppid,
      data.filename,
      data.path,
      data.args.map(cut),
      data.error,
    ]),
    execsIn(run).map(({ pid, filename, path, args, error }) => [
      pid,
      parentOf.get(pid),
      filename,
      path,
      args,
      error,
    ]),
  ];
}

export function libraries(events, run) {
  const started = execsIn(run)
    .filter(({ error }) => !error)
    .flatMap(({ pid, path }) => [
      [pid, "executable", path],
      ...loadersOf(path).map((loader) => [pid, "library", loader]),
    ]);
  // A loader keeps a library open while it maps the segments, and the gadget shows them as one.
  const loading = new Map();
  const mapped = run.calls.filter(({ tid, name, args, error }) => {
    if (name === "close") loading.delete(tid);
    if (name !== "mmap" || error || !args[2].includes("PROT_EXEC") || !placeOf(args[4])) return false;
    const isFirst = loading.get(tid) !== args[4];
    loading.set(tid, args[4]);
    return isFirst;
  });
  return [
    events.map(({ proc, data }) => [proc.pid, data.kind, data.path]),
    [...started, ...mapped.map(({ pid, args }) => [pid, "library", placeOf(args[4])])],
  ];
}

/** strace numbers the real-time signals from 32. */
const signalOf = (name) => (name.startsWith("SIGRT") ? 32 + Number(name.split("_")[1] ?? 0) : name);

/** The signals that processes send to one another, and the attempts that fail. */
export function sentSignals(events, { calls }) {
  const sends = calls.filter(({ name }) => /^(kill|tkill|tgkill)$/.test(name));
  return [
    events
      .filter(({ data }) => data.origin === "container")
      .map(({ data }) => [
        data.senderPid,
        data.signal ?? data.number,
        data.error,
        data.requestedPid ?? data.targetPid,
      ]),
    sends.map((call) => {
      const signal = call.args.at(-1) === "0" ? 0 : signalOf(call.args.at(-1));
      // Each process group that these programs signal has only its leader.
      const target = call.error || signal === 0 ? Number(call.args.at(-2)) : Math.abs(call.args[0]);
      return [call.pid, signal, errorOf(call), target];
    }),
  ];
}

/**
 * The signals that reach each process, from anywhere. The kernel merges those that wait, so strace cannot count
 * them, and it sees none that a process takes from a descriptor or leaves blocked.
 */
export function receivedSignals(events, { signals }) {
  const shown = new Set(events.map(({ data }) => `${data.targetPid} ${data.signal ?? data.number}`));
  const seen = [...new Set(signals.map(({ pid, name }) => `${pid} ${signalOf(name)}`))];
  return [seen.filter((signal) => shown.has(signal)), seen];
}
