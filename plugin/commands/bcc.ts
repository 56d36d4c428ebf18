// Turns the flags of `argdist` and `trace` into a spec, and runs it.
import { TraceError } from "../../base/error.ts";
import { quote } from "../../base/suggest.ts";
import type { TraceSpec } from "../../crds/spec.ts";
import { durationFlagMs } from "../request/duration-flag.ts";
import type { ArgdistFlags, BccFlags, TraceFlags } from "../request/flags.ts";
import { readInput } from "../request/user-files.ts";
import { say } from "../terminal/messages.ts";
import { run, type TargetArguments } from "./run.ts";

/** Matches a pod's name or KIND/NAME. The only probes that match too are kernel functions named by one plain word. */
export const TARGET_PATTERN = /^(?:[a-z.]+\/)?[a-z0-9][a-z0-9.-]*$/;

type GivenParams = Record<string, string | number | boolean | undefined>;

/** As in bcc, a number without a unit means seconds. */
function withUnit(time: string | undefined): string | undefined {
  return time?.replace(/^[\d.]+$/, "$&s");
}

function countFlag(flag: string, text: string | undefined): number | undefined {
  if (text !== undefined && !/^[1-9]\d{0,8}$/.test(text))
    throw new TraceError(
      "invalid",
      `${flag}: ${quote(text)} is not a count above zero${flag === "--number" ? "; here -n is the number of summaries, and --namespace the namespace" : ""}`,
    );
  return text === undefined ? undefined : Number(text);
}

export async function toolSpec(
  program: TraceSpec,
  params: GivenParams,
  { declarations = [], include }: Pick<BccFlags, "declarations" | "include">,
): Promise<TraceSpec> {
  if (include) say("-I is not needed: kernel types come from the kernel. Give your own with --declarations.");
  const given = Object.entries(params).flatMap(([name, value]) =>
    value === undefined ? [] : [[name, value] as const],
  );
  const texts = await Promise.all(
    declarations.map(async (path) => new TextDecoder().decode(await readInput(path))),
  );
  return {
    ...program,
    ...(given.length > 0 && { params: Object.fromEntries(given) }),
    ...(texts.length > 0 && { declarations: texts.join("\n") }),
  };
}

function runTool(spec: TraceSpec, where: TargetArguments, flags: BccFlags): Promise<number> {
  // With `--local`, `-p` selects the process and its descendants, unless another flag says what to trace. In every
  // other case it narrows the selection to that one process.
  const isTarget = flags.local && !where.command && flags.cgroup === undefined && !flags.host;
  if (isTarget) delete spec.params?.pid;
  return run(spec, where, { ...flags, pid: isTarget ? flags.pid : undefined, failIfUntraceable: true });
}

export async function argdist(
  specifiers: string[],
  where: TargetArguments,
  flags: ArgdistFlags,
): Promise<number> {
  if (specifiers.length === 0) {
    throw new TraceError(
      "invalid",
      "give a specifier with -H or -C, as in -C 'p:c:malloc(size_t size):size_t:size'",
    );
  }
  const { cumulative, top, by, hex, stringSize, pid, tid, uid } = flags;
  const interval = withUnit(flags.interval);
  const number = countFlag("--number", flags.number);
  const limitsMs = [
    ...(number ? [number * durationFlagMs("--interval", interval ?? "1s")] : []),
    ...(flags.duration ? [durationFlagMs("--duration", withUnit(flags.duration) ?? "")] : []),
  ];
  const duration = limitsMs.length > 0 ? `${Math.round(Math.min(...limitsMs)) / 1000}s` : undefined;
  const params = { interval, cumulative, top, by, hex, stringSize, pid, tid, uid };
  return runTool(await toolSpec({ argdist: specifiers }, params, flags), where, { ...flags, duration });
}

export async function trace(
  words: string[],
  command: string[] | undefined,
  flags: TraceFlags,
): Promise<number> {
  const [first = "", ...rest] = words;
  const hasTarget = !flags.local && rest.length > 0 && TARGET_PATTERN.test(first);
  const { userStack, kernelStack, address: addresses, stringSize, pid, tid, uid } = flags;
  const spec = await toolSpec(
    { trace: hasTarget ? rest : words },
    {
      userStack,
      unwind: flags.framePointers ? false : undefined,
      kernelStack,
      addresses,
      stringSize,
      pid,
      tid,
      uid,
    },
    flags,
  );
  const where = { target: hasTarget ? first : undefined, command };
  return runTool(spec, where, {
    ...flags,
    duration: withUnit(flags.duration),
    maxEvents: countFlag("--max-events", flags.maxEvents),
  });
}
