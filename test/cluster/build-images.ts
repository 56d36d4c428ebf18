// Builds the workloads' images from local files into dist/test-images/.
import { readdirSync, realpathSync } from "node:fs";
import { image } from "./test-image.ts";

const WORKLOADS = "build/test/workloads";
const python = realpathSync("/usr/bin/python3");
const muslLoader = `/lib/${readdirSync("/lib").find((name) => name.startsWith("ld-musl-"))}`;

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
