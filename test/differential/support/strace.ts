// Reads the log that strace writes with STRACE_FLAGS.

/** Strings are printed in hexadecimal, so that no byte of theirs can be taken for punctuation. */
export const STRACE_FLAGS = ["-f", "-q", "-ttt", "-T", "-yy", "-xx", "-v", "-s", "300"];

const unescaped = (text) =>
  Buffer.from(
    text.replace(/\\x([0-9a-f]{2})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
    "latin1",
  );

/** Every quoted string in an argument, such as the buffers of an iovec, as bytes. */
export const buffersOf = (argument = "") =>
  [...argument.matchAll(/"([^"]*)"/g)].map(([, text]) => unescaped(text));

/** The first quoted string in an argument, or undefined for NULL or a bare address. */
export const textOf = (argument) => buffersOf(argument)[0]?.toString();

/** What a descriptor refers to, such as a path or `TCP:[127.0.0.1:5->127.0.0.1:80]`. AT_FDCWD has no `fd`. */
export function descriptorOf(argument = "") {
  const [, fd, target, deleted] = /^(\d+|AT_FDCWD)<(.*)>(\(deleted\))?/.exec(argument) ?? [];
  if (target === undefined) return undefined;
  return {
    fd: fd === "AT_FDCWD" ? undefined : Number(fd),
    target: unescaped(target.replace(/<(char|block) \d+:\d+>$/, "")).toString(),
    isDevice: /<(char|block) /.test(target),
    isDeleted: deleted !== undefined,
  };
}

/** Splits at the commas that lie outside all brackets. Those of a descriptor's target lie in square ones. */
export function splitList(text) {
  const parts = [""];
  let depth = 0;
  for (const character of text) {
    if ("([{".includes(character)) depth += 1;
    if (")]}".includes(character)) depth -= 1;
    if (character === "," && depth === 0) parts.push("");
    else parts[parts.length - 1] += character;
  }
  return text === "" ? [] : parts.map((part) => part.trim());
}

function parseCall(text) {
  // A descriptor of a device has a space in it, as in 3</dev/null<char 1:3>>.
  const match = /^(\w+)\((.*)\) += (\S+(?: \d+:\d+>>)?)(?: (E[A-Z0-9_]+) )?(.*?)(?: ?<(\d+\.\d+)>)?$/.exec(
    text,
  );
  if (!match) throw new Error(`cannot read strace's line: ${text.slice(0, 500)}`);
  const [, name, args, returned, error, , seconds] = match;
  const number = /^-?(0x[0-9a-f]+|\d+)/.exec(returned)?.[0];
  return {
    name,
    args: splitList(args),
    result: number === undefined ? undefined : Number(/^0\d/.test(number) ? `0o${number}` : number),
    returned,
    error,
    durationNs: seconds === undefined ? undefined : Math.round(Number(seconds) * 1e9),
  };
}

/** Gives each entry the `pid` of its thread's process. A thread may speak before the call that made it returns. */
function withProcesses(entries) {
  const creators = new Map();
  for (const { kind, name, args, result, tid } of entries)
    if (kind === "call" && /^clone3?$/.test(name) && args.join().includes("CLONE_THREAD"))
      creators.set(result, tid);
  const processOf = (tid) => (creators.has(tid) ? processOf(creators.get(tid)) : tid);
  return entries.map((entry) => ({ ...entry, pid: processOf(entry.tid) }));
}

/**
 * Gives the calls, the signals and the ends of threads, in the order in which they finished. A call that another
 * thread's line cut in two is joined again. A call that never returned has no `result`.
 */
export function parseStrace(log) {
  const [entries, unfinished] = [[], new Map()];
  for (const line of log.split("\n").filter(Boolean)) {
    const [, thread, seconds, rest] = /^(\d+) +(\d+\.\d+) (.*)$/.exec(line);
    const place = { tid: Number(thread), seconds: Number(seconds) };
    const signal = /^--- (SIG\w+) (.*) ---$/.exec(rest);
    const resumed = /^<\.\.\. \S+ resumed> ?(.*)$/.exec(rest);
    if (signal) entries.push({ kind: "signal", ...place, name: signal[1], details: signal[2] });
    else if (rest.startsWith("+++")) entries.push({ kind: "end", ...place, how: rest.slice(4, -4) });
    else if (rest.startsWith("---")) continue;
    else if (rest.endsWith(" <unfinished ...>"))
      unfinished.set(place.tid, { ...place, start: rest.replace(/ <unfinished \.\.\.>$/, "") });
    else {
      const { start, ...begun } = resumed ? unfinished.get(place.tid) : { ...place, start: "" };
      const text = (start + (resumed?.[1] ?? rest)).replace(/ ?<unfinished \.\.\.>/, "");
      // strace knows nothing of a call whose thread was killed before it could look.
      if (!text.startsWith("???")) entries.push({ kind: "call", ...begun, ...parseCall(text) });
    }
  }
  const all = withProcesses(entries);
  const ofKind = (wanted) => all.filter(({ kind }) => kind === wanted);
  return { calls: ofKind("call"), signals: ofKind("signal"), ends: ofKind("end") };
}
