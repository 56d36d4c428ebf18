import { writeFileSync } from "node:fs";
import { stringify } from "yaml";
import { customResourceDefinitions } from "../crds/definitions.ts";
import { referencePages } from "./reference-pages.ts";

// Kubernetes reads YAML 1.1, in which words such as "on" must be quoted.
const documents = customResourceDefinitions().map((definition) =>
  stringify(definition, { version: "1.1", aliasDuplicateObjects: false, lineWidth: 0 }),
);
writeFileSync(
  "charts/tracegadget/templates/crds.yaml",
  `# Generated from crds/ by \`make generate\`.\n${documents.join("---\n")}`,
);
for (const [path, text] of Object.entries(referencePages())) writeFileSync(path, text);
