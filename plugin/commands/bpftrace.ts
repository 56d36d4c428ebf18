import { messageOf, TraceError } from "../../base/error.ts";
import { decodeInput } from "../../base/yaml-input.ts";
import type { TraceSpec } from "../../crds/spec.ts";
import type { BpftraceFlags } from "../request/flags.ts";
import { readInput } from "../request/user-files.ts";
import { run } from "./run.ts";

/** `opt` holds the named parameters, such as limit=5, which a script reads with getopt(). */
export type ScriptFlags = BpftraceFlags & { opt?: string[] };

async function readScript(path: string): Promise<string> {
  const bytes = await readInput(path);
  try {
    return decodeInput(bytes);
  } catch (error) {
    throw new TraceError("invalid", `${path}: ${messageOf(error)}`);
  }
}

async function specOf(words: string[], { program, list, unsafe, opt = [] }: ScriptFlags): Promise<TraceSpec> {
  if (list !== undefined) {
    if (program !== undefined || words.length > 0)
      throw new TraceError("invalid", "--list takes a pattern, and no script");
    return { bpftrace: list === true ? "*" : list, params: { list: true } };
  }
  const [file, ...rest] = words;
  const script = program ?? (file === undefined ? undefined : await readScript(file));
  if (!script) throw new TraceError("invalid", "give a script with -e, as a file, or on stdin with -");
  const args = [...(program === undefined ? rest : words), ...opt.map((named) => `--${named}`)];
  return { bpftrace: script, ...(args.length > 0 && { args }), ...(unsafe && { params: { unsafe } }) };
}

export async function bpftrace(
  words: string[],
  command: string[] | undefined,
  flags: ScriptFlags,
): Promise<number> {
  // On a cluster there is no command to trace, so the words after `--` are parameters of the script, which may look
  // like flags.
  const spec = await specOf(flags.local ? words : [...words, ...(command ?? [])], flags);
  const isListing = flags.list !== undefined;
  const hasTarget = [command, flags.cgroup, flags.pid, flags.host].some((given) => given !== undefined);
  return run(
    spec,
    // `--list` traces nothing, but `--local` needs a target, so the command `true` stands in.
    {
      target: flags.target,
      command: flags.local ? (isListing && !hasTarget ? ["true"] : command) : undefined,
    },
    {
      ...flags,
      // For bpftrace, `--unsafe` sets the parameter `unsafe`, which an administrator must allow, and not `spec.unsafe`.
      unsafe: undefined,
      clusterScope: !flags.local,
      failIfUntraceable: true,
      whenEmpty: isListing ? "Nothing matches." : undefined,
    },
  );
}
