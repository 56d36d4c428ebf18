// Works out from strace's calls what trace-io, trace-slow-io and top-file should show.
import { buffersOf, descriptorOf, splitList } from "./strace.ts";

const READS = /^(read|pread64|p?readv2?|recv|recvfrom|recvmsg|recvmmsg(_time64)?)$/;
const WRITES = /^(write|pwrite64|p?writev2?|send|sendto|sendmsg|sendmmsg)$/;
/** The places of the source and the destination among the arguments. */
const COPIES = { sendfile: [1, 0], sendfile64: [1, 0], splice: [0, 2], copy_file_range: [0, 2], tee: [0, 1] };

export const errorOf = ({ error }) => (error?.startsWith("ERESTART") ? "ERESTART" : (error ?? null));

/** A gadget's text as the bytes that it stands for. A byte that is not UTF-8 is a lone surrogate. */
export const bytesOf = (text) =>
  Buffer.concat(
    [...text].map((it) => (it.isWellFormed() ? Buffer.from(it) : Buffer.of(it.charCodeAt(0) & 0xff))),
  );

function endOf(argument) {
  const { target = "", isDevice = false } = descriptorOf(argument) ?? {};
  const path = target.startsWith("/") ? target : null;
  return { fd: Number.parseInt(argument, 10), path, isFile: path !== null && !isDevice };
}

const vectorIn = (text) =>
  Buffer.concat([...text.matchAll(/iov_base=("[^"]*")/g)].flatMap(([, buffer]) => buffersOf(buffer)));

/** Each message of a call, with the bytes that it moved and the start of its data. */
function messagesOf({ name, args, result, error }) {
  if (error) return [{ bytes: null, data: null }];
  if (!name.includes("mmsg"))
    return [{ bytes: result, data: args[1].startsWith('"') ? buffersOf(args[1])[0] : vectorIn(args[1]) }];
  return splitList(args[1].slice(1, -1))
    .slice(0, result)
    .map((text) => ({ bytes: Number(/msg_len=(\d+)/.exec(text)[1]), data: vectorIn(text) }));
}

/** strace gives the source of a clone as a bare number, so this looks for the call that opened it. */
function sourceOfClone(clone, calls) {
  const opens = ({ name, pid, result }) =>
    name === "openat" && pid === clone.pid && `${result}` === clone.args[2];
  return calls.slice(0, calls.indexOf(clone)).findLast(opens).returned;
}

function endsOfCopy(call, calls) {
  const { name, args } = call;
  if (name === "ioctl")
    return /\bFICLONE\b/.test(args[1]) ? [sourceOfClone(call, calls), args[0]] : undefined;
  return COPIES[name]?.map((place) => args[place]);
}

function transfersOfCall(call, calls) {
  const { name, args, result, error } = call;
  const [source, destination] = endsOfCopy(call, calls) ?? [];
  if (source) {
    const moved = { bytes: error ? null : result, data: null };
    return [
      { operation: name === "tee" ? "peek" : "read", ...endOf(source), ...moved },
      { operation: "write", ...endOf(destination), ...moved },
    ];
  }
  if (!READS.test(name) && !WRITES.test(name)) return [];
  const operation = WRITES.test(name) ? "write" : args.slice(2).join().includes("MSG_PEEK") ? "peek" : "read";
  return messagesOf(call).map((message) => ({ operation, ...endOf(args[0]), ...message }));
}

/** The calls that returned, each as what it moved through each descriptor. */
export const transfersOf = (calls) =>
  calls
    .filter(({ result, error }) => result !== undefined || error)
    .flatMap((call) => transfersOfCall(call, calls).map((it) => ({ ...it, call, error: errorOf(call) })));
