// The agent's side of bpf/tracegadget.h: all that it assumes about a gadget's object.
import { TraceError } from "../../base/error.ts";
import type { Target } from "../../catalogue/manifest.ts";
import type { TracePlan } from "../../catalogue/trace-plan.ts";
import type { EventSchema } from "../../stream/schema.ts";
import { native } from "../bpf/native.ts";
import type { BpfObject } from "../bpf/object.ts";
import type { SelfInspector } from "../bpf/self-inspector.ts";
import type { Scope } from "../trace/scope.ts";
import { eventSchema } from "./event-schema.ts";

export const SELECTION_MAP = "tg_cgroups";

/** Sets what `tg_selected` and `tg_fill_header` depend on. */
export function configureSelection(object: BpfObject, scope: Scope, inspector: SelfInspector): void {
  const pidNamespace = inspector.pidNamespace();
  object.setVariable("tg_cgroup_v1", scope.hierarchy.version === 1);
  object.setVariable("tg_pid_level", pidNamespace.level);
  object.setVariable("tg_pid_namespace", pidNamespace.inode);
  object.setVariable("tg_only_pid", scope.onlyPid ?? 0);
}

function programsOf(targets: readonly Target[]): Set<string> {
  return new Set(
    targets.flatMap(({ methods }) => methods.flatMap(({ probes }) => probes.map((p) => p.program))),
  );
}

export interface PreparedGadget {
  schema: EventSchema;
  /** The programs that attach by their section alone. The rest belong to targets. */
  hookPrograms: string[];
}

/** Readies an opened gadget for loading. */
export function prepareGadget(object: BpfObject, plan: TracePlan): PreparedGadget {
  const { manifest } = plan.gadget;
  const pointer = object.btf.variable("tg_event_type")?.type;
  const event = pointer?.kind === "pointer" ? object.btf.resolve(pointer.type) : undefined;
  const schema = eventSchema(object.btf, event, manifest);

  for (const [name, { variable }] of Object.entries(manifest.params)) {
    const value = plan.params[name];
    if (variable && value !== undefined) object.setVariable(variable, value);
  }
  object.setMaxEntries("tg_events", plan.bufferBytes);
  if (object.hasMap("tg_records")) object.setMaxEntries("tg_records", native.possibleCpus());

  const targeted = programsOf(manifest.targets);
  const active = programsOf(plan.targets);
  for (const program of targeted) {
    if (!object.sections.has(program)) {
      throw new TraceError("malformed", `gadget ${manifest.name}: its object has no program ${program}`);
    }
    if (!active.has(program)) object.skipProgram(program);
  }
  return { schema, hookPrograms: [...object.sections.keys()].filter((program) => !targeted.has(program)) };
}
