import { hasCode, TraceError } from "../../../base/error.ts";
import { unknownName } from "../../../base/suggest.ts";
import type { Manifest } from "../../../catalogue/manifest.ts";
import { programsOf } from "../../../catalogue/targets.ts";
import { eventSchema, totalsKeyOf } from "../../abi/event-schema.ts";
import { MAPS } from "../../abi/names.ts";
import { callProgramsAmong } from "../../attach/syscalls/declarations.ts";
import { callIdsOf, wantedCalls } from "../../attach/syscalls/wanted-calls.ts";
import { BpfObject } from "../../linux/bpf/object.ts";

function checkNames({ name, sections, btf }: BpfObject, manifest: Manifest): void {
  const { snapshot, atStart, poll, tick, sampler, bpfFunctions, hooks, targets, params } = manifest;
  const named = [
    snapshot,
    atStart,
    poll,
    tick ?? [],
    sampler?.program ?? [],
    manifest.atContextSwitch ?? [],
    bpfFunctions?.programs ?? [],
    hooks.flatMap(({ methods }) => methods.flatMap(({ programs }) => programs)),
    [...programsOf(targets)],
  ].flat();
  const fail = (explanation: string): never => {
    throw new TraceError("malformed", `gadget ${name}: ${explanation}`);
  };
  for (const program of named)
    if (!sections.has(program)) fail(unknownName("program", program, [...sections.keys()]));
  for (const [param, { variable, live }] of Object.entries(params)) {
    const section = btf.variable(variable ?? "")?.section;
    if (variable && !section)
      fail(`the parameter ${param} names the variable ${variable}, which its program lacks`);
    if (live && (section?.startsWith(".rodata") ?? true))
      fail(`the live parameter ${param} needs a TG_LIVE_PARAM variable`);
  }
}

/** Checks that a gadget's manifest and its object agree, which needs no kernel. Throws if they do not. */
export function checkAgreement(object: BpfObject, manifest: Manifest): void {
  checkNames(object, manifest);
  eventSchema(object.btf, manifest);
  if (manifest.totals) totalsKeyOf(object.btf, manifest.name, manifest.totals);
  if (manifest.totals?.unwind && !object.hasMap(MAPS.unwound))
    throw new TraceError(
      "malformed",
      `gadget ${manifest.name}: totals.unwind needs <tracegadget/unwound-totals.h>`,
    );
}

async function checkCallNames(object: BpfObject): Promise<void> {
  const dispatcher = await BpfObject.open("syscall-dispatch");
  const ids = callIdsOf(dispatcher);
  await dispatcher.close();
  for (const programs of callProgramsAmong(object, [...object.sections.keys()]))
    wantedCalls(object.name, programs, ids);
}

/** The same check for a gadget's author, to whom a disagreement is reported as invalid input. */
export async function checkObject(manifest: Manifest, image: Buffer): Promise<void> {
  const object = new BpfObject(manifest.name, image);
  try {
    checkAgreement(object, manifest);
    await checkCallNames(object);
  } catch (error) {
    throw hasCode(error, "malformed") ? new TraceError("invalid", error.message) : error;
  } finally {
    await object.close();
  }
}
