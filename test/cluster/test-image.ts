import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { packImage } from "../../scripts/image-archive.ts";

/** `files` maps the image's paths to ours. The image also gets busybox, and the libraries of `programs`. */
export function image(name, files, { programs = [], links = {}, folder = "dist/test-images" } = {}) {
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
    packImage(root, `localhost/tracegadget-${name}:1`, config, `${folder}/${name}.tar`);
  } finally {
    rmSync(root, { recursive: true });
  }
}
