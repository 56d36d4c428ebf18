// Packs a folder as an image archive that containerd and Docker import. Needs no daemon.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

export interface ImageConfig {
  Env?: string[];
  User?: string;
  Entrypoint?: string[];
  Cmd?: string[];
}

/** The same files give the same bytes. */
function tar(folder: string, archive: string, members: string[]): void {
  const reproducible = ["--sort=name", "--mtime=@0", "--owner=0", "--group=0", "--numeric-owner"];
  execFileSync("tar", [...reproducible, "-cf", archive, "-C", folder, ...members]);
}

export function packImage(root: string, name: string, config: ImageConfig, archive: string): void {
  const work = mkdtempSync(join(tmpdir(), "tracegadget-image-"));
  try {
    tar(root, join(work, "layer.tar"), ["."]);
    const digest = createHash("sha256")
      .update(readFileSync(join(work, "layer.tar")))
      .digest("hex");
    const architecture = process.arch === "x64" ? "amd64" : process.arch;
    const rootfs = { type: "layers", diff_ids: [`sha256:${digest}`] };
    writeFileSync(join(work, "config.json"), JSON.stringify({ architecture, os: "linux", config, rootfs }));
    writeFileSync(
      join(work, "manifest.json"),
      JSON.stringify([{ Config: "config.json", RepoTags: [name], Layers: ["layer.tar"] }]),
    );
    mkdirSync(dirname(archive), { recursive: true });
    tar(work, archive, ["manifest.json", "config.json", "layer.tar"]);
  } finally {
    rmSync(work, { recursive: true });
  }
}
