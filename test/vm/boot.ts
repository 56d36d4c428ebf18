// Runs shell commands in a virtual machine that holds the product's image. Whole-machine tracing is
// tested only there, since it would read everything else that runs beside the tests.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname } from "node:path";
import { build } from "esbuild";
import { ROOT } from "../support/paths.ts";
import { succeed } from "../support/programs.ts";

const TIME_LIMIT_MS = 1_500_000;

export const KERNELS = {
  "6.1": { arch: "amd64", package: "linux-image-cloud-amd64" },
  "6.12": { arch: "amd64", package: "linux-image-6.12-cloud-amd64" },
  "6.1 arm64": { arch: "arm64", package: "linux-image-cloud-arm64" },
  "6.12 arm64": { arch: "arm64", package: "linux-image-6.12-cloud-arm64" },
};

/** Too old for tracegadget, and so not among the kernels that every gadget runs on. */
export const OLD_KERNEL = "5.10";

const EMULATORS = {
  amd64: { command: "qemu-system-x86_64 -cpu max", console: "ttyS0" },
  arm64: { command: "qemu-system-aarch64 -machine virt -cpu cortex-a72", console: "ttyAMA0" },
};

const CGROUP_MOUNTS = {
  1: `mount -t tmpfs tmpfs /sys/fs/cgroup
    for controller in pids memory; do mkdir /sys/fs/cgroup/$controller; mount -t cgroup -o $controller cgroup /sys/fs/cgroup/$controller; done`,
  2: "mount -t cgroup2 cgroup2 /sys/fs/cgroup",
};

// The root has no users, host name, os-release, tracefs, debugfs or bpffs, as on a minimal host.
const initScript = (cgroups, steps) => `#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/usr/bin:/bin
mkdir -p /proc /sys /dev /tmp
mount -t proc proc /proc; mount -t sysfs sysfs /sys; mount -t devtmpfs dev /dev; ln -s /proc/self/fd /dev/fd
${CGROUP_MOUNTS[cgroups]}
for module in /modules/*; do insmod $module; done
tracegadget() { node /opt/tracegadget/build/plugin.cjs "$@"; }
${Object.entries(steps)
  .map(
    ([name, script]) => `(${script}) >/tmp/out 2>&1; { echo "@@ ${name} $?"; cat /tmp/out; } >>/tmp/results`,
  )
  .join("\n")}
echo 0 >/proc/sys/kernel/printk
cat /tmp/results; echo "@@ end 0"; sleep 1
poweroff -f
`;

const folderFrom = async (script, ...args) =>
  (await succeed([`test/vm/${script}`, ...args], { timeout: TIME_LIMIT_MS })).stdout.trim();

export const fetchFolder = (...args) => folderFrom("fetch", ...args);

async function assembleRoot(root, { arch, withBpftrace }, files) {
  await succeed(["cp", "-a", await fetchFolder(arch, "system"), root]);
  const image = `${ROOT}/dist/${arch === "arm64" ? "rootfs-arm64" : withBpftrace ? "rootfs-bpftrace" : "rootfs"}`;
  await succeed(["cp", "-a", "--remove-destination", `${image}/.`, root]);
  if (arch === "amd64")
    await succeed(["cp", "-r", `${ROOT}/build/examples`, `${root}/opt/tracegadget/build/`]);
  for (const [path, source] of Object.entries(files)) {
    mkdirSync(dirname(root + path), { recursive: true });
    // An absolute link in the guest's root points at our files, so it must not be written through.
    await succeed(["cp", "-rLT", "--remove-destination", source, root + path]);
  }
}

/** Bundles a program for the guest. */
export async function guestProgram(folder, name) {
  const banner = {
    js: 'import { createRequire as req } from "node:module"; const require = req(import.meta.url), __dirname = import.meta.dirname, __filename = import.meta.filename;',
  };
  const outfile = `${folder}/${name}.js`;
  await build({
    entryPoints: [`test/vm/${name}.ts`],
    bundle: true,
    platform: "node",
    format: "esm",
    banner,
    outfile,
  });
  return { [`/opt/tracegadget/build/${name}.js`]: outfile };
}

/** Some lines of output, with the records among them. */
export function parseOutput(lines) {
  const records = lines.filter((line) => line.startsWith('{"type"')).map((line) => JSON.parse(line));
  const ofType = (wanted) => records.filter(({ type }) => type === wanted);
  return {
    output: lines.join("\n"),
    events: ofType("event"),
    summaries: ofType("summary"),
    lost: ofType("lost"),
  };
}

function parseResults(console) {
  if (!console.includes("@@ end")) throw new Error(`the VM stopped early:\n${console.slice(-3000)}`);
  const results = console.replaceAll("\r", "").split(/^@@ /m).slice(1);
  return Object.fromEntries(
    results.map((text) => {
      const [heading, ...lines] = text.trimEnd().split("\n");
      const [name, code] = heading.split(" ");
      return [name, { code: Number(code), ...parseOutput(lines) }];
    }),
  );
}

/** `files` is given a folder to write in, and maps the guest's paths to ours. Gives each step's exit code and output. */
export async function boot({ kernel, cgroups, withBpftrace, files, steps }) {
  const { arch, package: name } = kernel === OLD_KERNEL ? { arch: "amd64" } : KERNELS[kernel];
  const folder = mkdtempSync(`${tmpdir()}/tracegadget-vm-`);
  try {
    const root = `${folder}/root`;
    const linux = name ? await fetchFolder(arch, "kernel", name) : await folderFrom("fetch-old-kernel");
    await assembleRoot(
      root,
      { arch, withBpftrace },
      { ...(await files(folder)), "/modules": `${linux}/modules` },
    );
    writeFileSync(`${root}/init`, initScript(cgroups, steps), { mode: 0o755 });
    await succeed(["sh", "-c", "find . | /bin/busybox cpio -o -H newc >../initramfs"], { cwd: root });

    const { command, console } = EMULATORS[arch];
    // One CPU: with two, an emulated guest can lock up under a tracer.
    const machine = `${command} -accel tcg -smp 1 -m 2048 -nic none -display none -no-reboot`.split(" ");
    const contents = [
      "-kernel",
      `${linux}/vmlinuz`,
      "-initrd",
      `${folder}/initramfs`,
      "-append",
      `console=${console} quiet panic=-1`,
    ];
    await succeed([...machine, ...contents, "-serial", `file:${folder}/console`], { timeout: TIME_LIMIT_MS });
    return parseResults(readFileSync(`${folder}/console`, "utf8"));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
