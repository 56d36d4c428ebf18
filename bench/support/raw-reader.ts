// The floor: trace-open's ring, drained every 5 ms and written to stdout as it is. Usage: raw-reader CGROUP

import { writeFileSync } from "node:fs";
import { MAPS } from "../../agent/abi/names.ts";
import { sizeBuffers } from "../../agent/abi/ring-reader.ts";
import { configureSelection, SelectionMap } from "../../agent/abi/selection-map.ts";
import { NodeServices } from "../../agent/engines/common/node-services.ts";
import { BpfObject } from "../../agent/linux/bpf/object.ts";
import { native } from "../../agent/linux/native/native.ts";
import { cgroupScope } from "../../agent/local/local-scope.ts";
import { findGadget } from "../../catalogue/catalogue.ts";

const RING_BYTES = 8 * 1024 * 1024;
const BATCH_BYTES = 256 * 1024;

const scope = cgroupScope(process.argv[2] ?? "");
const object = new BpfObject("trace-open", findGadget("trace-open").readObject());
sizeBuffers(object, RING_BYTES);
configureSelection(object, scope, await new NodeServices(scope).ownProcess());
await object.load();
new SelectionMap(object.mapFd(MAPS.selection)).update(scope.verdicts());
await object.attach();
const ring = new native.Ring(object.mapFd(MAPS.events), () => undefined);
const batch = Buffer.allocUnsafeSlow(BATCH_BYTES);

function drain(): void {
  for (let hasMore = true; hasMore; ) {
    const { bytes, nextBytes } = ring.drainInto(batch);
    writeFileSync(1, batch.subarray(0, bytes));
    hasMore = nextBytes > 0;
  }
}

// Naming the object keeps it from being collected.
setInterval(() => object.name && drain(), 5);
