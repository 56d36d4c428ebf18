// Builds dist/stacks.tar, an image with the programs that only `make test-stacks` runs in pods.

import { execFileSync } from "node:child_process";
import { image } from "../cluster/test-image.ts";
import { fetchedRuntimes, ROOT, workload } from "../support/paths.ts";

const node = execFileSync(`${ROOT}/test/workloads/gc/node/fetch`, ["musl", "24.19.0"], {
  encoding: "utf8",
}).trim();
const names = ["shop-musl", "shop-rust", "shop-classes"];

// Node's folder lib also holds musl itself, for all three of its programs.
image(
  "stacks",
  {
    "/lib": `${node}/lib`,
    "/node": `${node}/node`,
    "/jre": fetchedRuntimes("jdk-musl"),
    ...Object.fromEntries(names.map((name) => [`/workloads/${name}`, workload(name)])),
  },
  { programs: [workload("shop-rust")], folder: "dist" },
);
