import {
  appendFileSync,
  cpSync,
  globSync,
  mkdirSync,
  readFileSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { expect, it } from "vitest";
import { ROOT, TRACEGADGET } from "../support/paths.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";

/** Makes a gadget that leaks all it can: the time, and the paths of its own, our and the system's headers. */
async function writeSource(home) {
  await succeed([TRACEGADGET, "gadget", "new", `${home}/exits`]);
  mkdirSync(`${home}/headers`);
  writeFileSync(`${home}/headers/extra.h`, "const char extra_file[] = __FILE__;\n");
  writeFileSync(`${home}/beside.h`, "const char stamp[] = __FILE__ __DATE__ __TIME__ __TIMESTAMP__;\n");
  appendFileSync(
    `${home}/exits/program.bpf.c`,
    `#include <extra.h>
#include <linux/swab.h>
#include "../beside.h"
SEC("raw_tp/sched_process_exit") int swaps(__u32 *context) { return __swahw32p(context); }
`,
  );
}

/** A second installation, as a user would have it. */
function install(folder) {
  const { files } = JSON.parse(readFileSync(`${ROOT}/package.json`, "utf8"));
  for (const path of globSync(["package.json", ...files], { cwd: ROOT }))
    cpSync(`${ROOT}/${path}`, `${folder}/${path}`, { recursive: true });
  return `${folder}/build/launch.js`;
}

it("builds the same source to the same digest anywhere, with no path of the builder in it", async () => {
  const [here, base] = [temporaryFolder(), temporaryFolder()];
  const there = `${base}/a b/größe`;
  await Promise.all([here, there].map(writeSource));
  utimesSync(`${there}/beside.h`, 1e9, 1e9);
  symlinkSync(`${there}/exits`, `${base}/link`);
  // This clang has no llvm-strip beside it.
  writeFileSync(`${base}/clang`, `#!/bin/sh\nexec ${process.env.CLANG ?? "clang-16"} "$@"`, { mode: 0o755 });
  const envOf = (home) => ({
    ...process.env,
    HOME: home,
    TRACEGADGET_STORE: `${home}/store`,
    CPATH: `${home}/headers`,
  });
  const elsewhere = {
    TZ: "Asia/Tokyo",
    LC_ALL: "tr_TR.UTF-8",
    TMPDIR: there,
    SOURCE_DATE_EPOCH: "86400",
    CLANG: `${base}/clang`,
  };
  const otherPlugin = [
    "sh",
    "-c",
    'umask 077; exec "$@"',
    "sh",
    process.execPath,
    install(`${base}/version=1`),
  ];

  const [first, second] = await Promise.all([
    succeed([TRACEGADGET, "gadget", "build"], { cwd: `${here}/exits`, env: envOf(here) }),
    succeed([...otherPlugin, "gadget", "build", `${base}/link`, "--arch", "arm64,amd64"], {
      cwd: "/",
      env: { ...envOf(there), ...elsewhere },
    }),
  ]);
  expect(first.stdout).toMatch(/@sha256:/);
  expect(second.stdout).toBe(first.stdout);

  const bytes = globSync(`${here}/store/blobs/sha256/*`)
    .map((path) => readFileSync(path, "latin1"))
    .join("");
  const found = (texts) => texts.filter((text) => bytes.includes(text));
  expect(found([here, ROOT, "/usr/", "/tmp/", "clang version"])).toEqual([]);
  // The verifier can still name and quote the lines of headers.
  const kept = ["include/extra.h", "include/linux/swab.h", "include/tracegadget/select.h", "__swahw32(*p)"];
  expect(found(kept)).toEqual(kept);
});
