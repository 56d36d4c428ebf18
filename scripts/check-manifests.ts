// Checks the manifests of the built gadgets, and saves each result beside its manifest. Usage: check-manifests FILE…
import { readFileSync } from "node:fs";
import { dirname } from "node:path";
import { parseManifest } from "../catalogue/catalogue.ts";
import { saveCheckedManifest } from "../catalogue/checked-manifests.ts";

for (const path of process.argv.slice(2)) {
  const yaml = readFileSync(path);
  saveCheckedManifest(dirname(path), yaml, parseManifest(yaml, path));
}
