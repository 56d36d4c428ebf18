// The first steps of a trace that loads a BPF object of its own: a gadget, or argdist's and trace's object.
import type { TracePlan } from "../../../catalogue/trace-plan.ts";
import { MAPS } from "../../abi/names.ts";
import { sizeBuffers } from "../../abi/ring-reader.ts";
import { configureSelection, SelectionMap } from "../../abi/selection-map.ts";
import type { FileSearch } from "../../attach/uprobes/file-search.ts";
import { PlacementTools } from "../../attach/uprobes/placement-tools.ts";
import { TargetFinder } from "../../attach/uprobes/target-finder.ts";
import { BpfObject } from "../../linux/bpf/object.ts";
import { listenWhileRunning } from "../../trace/context.ts";
import type { EngineContext } from "./engine.ts";

export interface LoadedObject {
  object: BpfObject;
  /** Undefined if the trace has no use for containers' files. */
  finder: TargetFinder | undefined;
  /** Deselects everything for good, which stops the events at once. */
  deselect(): void;
}

/** The object is not in the kernel yet, so the engine can still set its constants and leave out programs. */
export function openObject({ gadget }: TracePlan, { resources }: EngineContext): BpfObject {
  return resources.adopt(new BpfObject(gadget.manifest.name, gadget.readObject()), (it) => it.close());
}

/** Lets the watch load beside other work. If it fails, the finder tries again and reports that. */
export function startMappingWatch({ node, resources }: EngineContext): void {
  node.mappingWatch.use(resources).catch(() => undefined);
}

/** Loads the object, and from then on keeps its selection in line with the scope. Nothing is attached yet. */
export async function loadObject(
  object: BpfObject,
  { bufferBytes }: TracePlan,
  search: FileSearch,
  context: EngineContext,
): Promise<LoadedObject> {
  const { scope, node, meter, resources } = context;
  sizeBuffers(object, bufferBytes);
  const own = await node.ownProcess();
  configureSelection(object, scope, own);
  const needsFiles = search.targets.length > 0 || search.observe !== undefined;
  // The verifier takes the three objects side by side.
  const loading = object.load();
  if (needsFiles) startMappingWatch(context);
  const [inspector] = await Promise.all([needsFiles && node.inspector.use(resources), loading]);
  meter.objects.add(object);
  resources.defer(() => void meter.objects.delete(object));

  const selection = new SelectionMap(object.mapFd(MAPS.selection));
  let isDeselected = false;
  selection.update(scope.verdicts());
  listenWhileRunning(context, scope.changed, () => isDeselected || selection.update(scope.verdicts()));
  const tools = new PlacementTools(search.placement, object.uprobes, context, (companion) => {
    configureSelection(companion, scope, own);
    companion.useMap(MAPS.selection, object.mapFd(MAPS.selection));
  });
  if (search.targets.some(({ required }) => required)) {
    resources.defer(() => tools.close());
    tools.prepare();
  }
  if (inspector) object.onCost = (ms) => meter.spendOnFiles(ms);
  return {
    object,
    finder: inspector
      ? new TargetFinder(search, tools, context, { inspector, mappingWatch: node.mappingWatch })
      : undefined,
    deselect() {
      isDeselected = true;
      selection.update(new Map(Array.from(scope.verdicts().keys(), (cgroupId) => [cgroupId, false])));
    },
  };
}
