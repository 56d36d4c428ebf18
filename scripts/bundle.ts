// Bundles each program as CommonJS, in which a module runs only when it is first needed. Node's
// loader of ES modules took a third of a trace's start, and loads all of a built-in module's parts.
import { cpSync, globSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { relative, resolve } from "node:path";
import { type BuildOptions, build, type Plugin } from "esbuild";

/** Large libraries get files of their own, so that a program which does not use one need not even read it. */
const LIBRARIES: Record<string, string[]> = {
  kubernetes: ["@kubernetes/client-node/dist/config.js"],
  cel: ["@bufbuild/cel", "@bufbuild/cel/ext"],
  protobuf: ["@bufbuild/protobuf/wire"],
  prometheus: ["prom-client"],
  pino: ["pino"],
  pprof: ["pprof-format"],
  csv: ["csv-stringify/sync"],
  ws: ["ws"],
  yaml: ["yaml"],
  iced: ["iced-x86"],
  capstone: ["@alexaltea/capstone-js"],
  xz: ["xz-decompress"],
};

/** The two disassemblers look for their files beside themselves. agent/stacks/demangler.ts loads the third. */
const WEBASSEMBLY = {
  "iced_x86_bg.wasm": "node_modules/iced-x86/iced_x86_bg.wasm",
  "capstone.wasm": "node_modules/@alexaltea/capstone-js/dist/capstone.wasm",
  "demangle.wasm": "node_modules/gecko-profiler-demangle/index_bg.wasm",
};

/** The flame graph's script runs in a browser. The plugin holds its text, and writes that into each page. */
const flameScript = await build({
  entryPoints: ["plugin/output/html/browser/main.ts"],
  bundle: true,
  minify: true,
  write: false,
  target: "es2022",
});

const OPTIONS = {
  bundle: true,
  format: "cjs",
  platform: "node",
  target: "node24",
  supported: { "dynamic-import": false },
  // Names stay, for stack traces.
  minifyWhitespace: true,
  minifySyntax: true,
  external: ["bufferutil", "utf-8-validate"],
  define: {
    "import.meta.dirname": "__dirname",
    "import.meta.filename": "__filename",
    FLAME_SCRIPT: JSON.stringify(flameScript.outputFiles[0]?.text),
  },
  metafile: true,
  logLevel: "warning",
} satisfies BuildOptions;

/** Nearly every run loads modules that import these, and few runs use them. */
const LOADED_AT_FIRST_USE = new Set([
  "yaml",
  "csv-stringify/sync",
  "pprof-format",
  "node:child_process",
  "node:crypto",
  "node:fs/promises",
  resolve("catalogue/manifest.ts"),
]);

/** A module that loads the real one when an export is read. Importers copy its own properties, but keep its prototype. */
function standInFor(path: string): string {
  return `let loaded;
    const get = (_, name) => name === "__esModule" ? undefined : (loaded ??= require(${JSON.stringify(path)}))[name];
    module.exports = Object.create(new Proxy({}, { get }));`;
}

const loadAtFirstUse: Plugin = {
  name: "stand-ins",
  setup(bundler) {
    bundler.onResolve({ filter: /^[^.]|\/manifest\.ts$/, namespace: "file" }, ({ path, resolveDir }) => {
      const wanted = path.startsWith(".") ? resolve(resolveDir, path) : path;
      // The bundle holds this name, so it must not be a path of this machine.
      const name = relative(".", wanted);
      return LOADED_AT_FIRST_USE.has(wanted)
        ? { path: name, namespace: "stand-in", pluginData: wanted }
        : undefined;
    });
    bundler.onLoad({ filter: /^/, namespace: "stand-in" }, ({ pluginData }) => ({
      contents: standInFor(pluginData as string),
      resolveDir: ".",
    }));
  },
};

const keepLibrariesApart: Plugin = {
  name: "libraries",
  setup: (bundler) =>
    bundler.onResolve({ filter: /^[^.]/ }, ({ path }) => {
      const name = Object.keys(LIBRARIES).find((key) => LIBRARIES[key]?.includes(path));
      return name ? { path: `./library-${name}.cjs`, external: true } : undefined;
    }),
};

for (const stale of globSync("build/*js")) rmSync(stale);
for (const [name, path] of Object.entries(WEBASSEMBLY)) cpSync(path, `build/${name}`);

const results = await Promise.all([
  build({
    ...OPTIONS,
    entryPoints: {
      plugin: "plugin/start.ts",
      "plugin-main": "plugin/main.ts",
      agent: "agent/main.ts",
      operator: "operator/main.ts",
      watchdog: "operator/registration/watchdog.ts",
      "enter-cgroup": "agent/local/enter-cgroup.ts",
      "launch-bpftrace": "agent/engines/bpftrace/launch.ts",
    },
    outdir: "build",
    outExtension: { ".js": ".cjs" },
    plugins: [loadAtFirstUse, keepLibrariesApart],
  }),
  ...Object.entries(LIBRARIES).map(([name, paths]) => {
    const parts = paths.map((path) => `require("${path}")`);
    const contents = `module.exports = ${parts.length > 1 ? `{ ...${parts.join(", ...")} }` : parts.join()};`;
    return build({ ...OPTIONS, stdin: { contents, resolveDir: "." }, outfile: `build/library-${name}.cjs` });
  }),
]);

// It must start on whichever Node npm runs on.
await build({ entryPoints: ["plugin/launch.ts"], outdir: "build", format: "esm", target: "node18" });

const packages = new Set(
  results
    .flatMap(({ metafile }) => Object.keys(metafile.inputs))
    .concat(Object.values(WEBASSEMBLY))
    .flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []),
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
