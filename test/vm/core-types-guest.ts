// Loads each object that is named, with an excerpt of the kernel's types and with all of them, and prints the tags.
import { readdirSync, readFileSync } from "node:fs";
import { coreTypesFor } from "../../agent/linux/bpf/core-types.ts";
import { kernelBtf, modulesDefine } from "../../agent/linux/bpf/kernel-btf.ts";
import { builtFile } from "../../base/installation.ts";
import { tagsOf } from "../support/program-tags.ts";

const objects = [];
for (const path of process.argv.slice(2)) {
  const image = readFileSync(builtFile(path));
  const excerpt = coreTypesFor(image);
  objects.push({
    path,
    hasExcerpt: excerpt !== undefined,
    byExcerpt: await tagsOf(image, excerpt),
    byAll: await tagsOf(image, undefined),
  });
}
const inModules = ["loop_device", "task_struct"].filter((name) => modulesDefine([name], kernelBtf()));
console.log(JSON.stringify({ modules: readdirSync("/sys/kernel/btf"), inModules, objects }));
