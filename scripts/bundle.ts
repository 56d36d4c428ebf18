// Bundles each program. Splitting keeps rarely used libraries out of start-up.
import { globSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

for (const stale of globSync("build/*.js")) rmSync(stale);

const { metafile } = await build({
  entryPoints: {
    plugin: "plugin/main.ts",
    agent: "agent/main.ts",
    operator: "operator/main.ts",
    "enter-cgroup": "agent/local/enter-cgroup.ts",
    "launch-bpftrace": "agent/bpftrace/launch.ts",
  },
  outdir: "build",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node24",
  external: ["bufferutil", "utf-8-validate"],
  // Bundled CommonJS libraries still require Node's own modules.
  banner: {
    js: 'import { createRequire as bundleRequire } from "node:module"; const require = bundleRequire(import.meta.url);',
  },
  metafile: true,
  logLevel: "warning",
});

// It must start on whichever Node npm runs on.
await build({ entryPoints: ["plugin/launch.ts"], outdir: "build", format: "esm", target: "node18" });

const packages = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []),
);
const licences = [...packages, "node_modules/node-addon-api"].sort().map((folder) => {
  const { name, license } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8")) as Record<
    string,
    string
  >;
  const texts = globSync(`${folder}/{LICEN,licen,Licen}*`).map((file) => readFileSync(file, "utf8"));
  return [`== ${name} (${license})`, ...texts].join("\n\n");
});
writeFileSync("build/third-party-licenses.txt", licences.join("\n\n"));
