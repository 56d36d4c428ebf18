// Builds the workloads' images from local files into dist/test-images/.
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { packImage } from "../../scripts/image-archive.ts";

const WORKLOADS = "build/test/workloads";
const python = realpathSync("/usr/bin/python3");
const muslLoader = `/lib/${readdirSync("/lib").find((name) => name.startsWith("ld-musl-"))}`;

function image(name, files, { programs = [], links = {} } = {}) {
  const root = mkdtempSync(join(tmpdir(), "tracegadget-root-"));
  try {
    for (const [path, source] of Object.entries({ "/bin/busybox": "/bin/busybox", ...files })) {
      mkdirSync(dirname(root + path), { recursive: true });
      execFileSync("cp", ["-a", realpathSync(source), root + path]);
    }
    const applets = execFileSync("/bin/busybox", ["--list"], { encoding: "utf8" }).trim().split("\n");
    for (const applet of applets) if (applet !== "busybox") symlinkSync("busybox", `${root}/bin/${applet}`);
    for (const [path, target] of Object.entries(links)) symlinkSync(target, root + path);
    if (programs.length > 0) execFileSync("scripts/copy-libraries", [root, ...programs]);
    mkdirSync(`${root}/tmp`);
    execFileSync("chmod", ["-R", "a+rX", root]);
    execFileSync("chmod", ["1777", `${root}/tmp`]);
    const config = {
      Env: ["PATH=/usr/bin:/bin:/workloads:/workloads/jre/bin"],
      Cmd: ["/bin/sleep", "2147483647"],
    };
    packImage(root, `localhost/tracegadget-${name}:1`, config, `dist/test-images/${name}.tar`);
  } finally {
    rmSync(root, { recursive: true });
  }
}

const standardLibrary = python.replace("/bin/", "/lib/");
const modules = readdirSync(standardLibrary).filter((name) =>
  /\.py$|^(encodings|json|re|collections)$/.test(name),
);

image("busybox", {});
image(
  "workloads",
  {
    "/workloads": WORKLOADS,
    [python]: python,
    ...Object.fromEntries(
      modules.map((name) => [`${standardLibrary}/${name}`, `${standardLibrary}/${name}`]),
    ),
  },
  {
    programs: [python, `${WORKLOADS}/jre/bin/java`, `${WORKLOADS}/jre/lib/server/libjvm.so`],
    links: { "/usr/bin/python3": python },
  },
);
// Two different programs at one path, one of them behind a link.
image("server-1", { "/opt/app/server": `${WORKLOADS}/server-1` });
image(
  "server-2",
  { "/opt/app/server-2.0": `${WORKLOADS}/server-2` },
  { links: { "/opt/app/server": "/opt/app/server-2.0" } },
);
// As on Alpine, the C library is the loader, and there is no loader cache.
image("musl", { "/opt/app/server": `${WORKLOADS}/server-musl`, [muslLoader]: muslLoader });
image(
  "registry",
  { "/usr/bin/docker-registry": "/usr/bin/docker-registry" },
  { programs: ["/usr/bin/docker-registry"] },
);
image("otlp", { "/usr/bin/otlp-receiver": "build/test/otlp-receiver" });
