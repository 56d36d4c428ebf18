// Runs shell commands in a virtual machine that holds the product's image. Whole-machine tracing is
// tested only there, since it would read everything else that runs beside the tests.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { ROOT } from "../support/paths.ts";
import { succeed } from "../support/programs.ts";

const TIME_LIMIT_MS = 900_000;

const initScript = (steps) => `#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/usr/bin:/bin
mkdir -p /proc /sys /dev /tmp
mount -t proc proc /proc; mount -t sysfs sysfs /sys; mount -t devtmpfs dev /dev; mount -t cgroup2 cgroup2 /sys/fs/cgroup
tracegadget() { node /opt/tracegadget/build/plugin.js "$@"; }
${Object.entries(steps)
  .map(
    ([name, script]) =>
      `(${script}) >/tmp/out 2>&1; { echo "@@ ${name} $?"; cat /tmp/out; } | cat >/dev/ttyS1`,
  )
  .join("\n")}
poweroff -f
`;

/** `files` maps the guest's paths to ours. Gives each step's exit code and output. */
export async function boot(folder, { files, programs, steps }) {
  const root = `${folder}/root`;
  await succeed(["cp", "-a", `${ROOT}/dist/rootfs`, root]);
  for (const [path, source] of Object.entries({ "/bin/busybox": "/bin/busybox", ...files })) {
    mkdirSync(dirname(root + path), { recursive: true });
    await succeed(["cp", "-rL", source, root + path]);
  }
  await succeed(["scripts/copy-libraries", root, ...programs]);
  writeFileSync(`${root}/init`, initScript(steps), { mode: 0o755 });
  await succeed(["sh", "-c", "find . | /bin/busybox cpio -o -H newc >../initramfs"], { cwd: root });

  const kernel = (await succeed(["test/vm/fetch-kernel"])).stdout.trim();
  // One CPU: with two, an emulated guest can lock up under a tracer.
  const machine =
    "qemu-system-x86_64 -accel tcg -cpu max -smp 1 -m 2048 -nic none -display none -no-reboot".split(" ");
  const contents = [
    "-kernel",
    kernel,
    "-initrd",
    `${folder}/initramfs`,
    "-append",
    "console=ttyS0 quiet panic=-1",
  ];
  await succeed(
    [...machine, ...contents, "-serial", `file:${folder}/console`, "-serial", `file:${folder}/results`],
    { timeout: TIME_LIMIT_MS },
  );

  const results = readFileSync(`${folder}/results`, "utf8").replaceAll("\r", "").split(/^@@ /m).slice(1);
  return Object.fromEntries(
    results.map((text) => {
      const [heading, ...lines] = text.trimEnd().split("\n");
      const [name, code] = heading.split(" ");
      const records = lines.filter((line) => line.startsWith('{"type"')).map((line) => JSON.parse(line));
      const ofType = (wanted) => records.filter(({ type }) => type === wanted);
      return [
        name,
        {
          code: Number(code),
          output: lines.join("\n"),
          events: ofType("event"),
          summaries: ofType("summary"),
        },
      ];
    }),
  );
}
