import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { container, kubectl, Namespace, trace } from "../support/cluster.ts";
import { temporaryFolder } from "../support/programs.ts";
import { AS_USER, nodePod, patiently, startPods, untilTraced } from "./node.ts";

/** Flags with which kubectl and the plugin hold nothing but the role `edit` in this namespace. */
async function editorOf(shop) {
  await shop.kubectl(["create", "serviceaccount", "editor"]);
  await shop.kubectl([
    "create",
    "rolebinding",
    "editor",
    "--clusterrole=edit",
    `--serviceaccount=${shop.name}:editor`,
  ]);
  const user = { token: (await shop.kubectl(["create", "token", "editor"])).trim() };
  const config = JSON.parse(await kubectl(["config", "view", "--flatten", "--minify", "-o", "json"]));
  const path = `${temporaryFolder()}/config`;
  writeFileSync(path, JSON.stringify({ ...config, users: [{ name: config.users[0].name, user }] }));
  return ["--kubeconfig", path];
}

/** Both tenants run the same files. A tenant's word is in its pod's name, its paths and its arguments. */
const busy = (word) => `exec 9>/tmp/${word}-held; while /bin/sleep 5; do /workloads/opener /${word} 1; done`;

const SPECS = {
  exec: [{ gadget: "trace-exec" }, '"/ours"'],
  open: [{ gadget: "trace-open" }, "/ours/0/0"],
  processes: [{ gadget: "snapshot-process" }, '"comm":"sh"'],
  files: [{ gadget: "snapshot-files" }, '"/tmp/ours-held"'],
  ids: [
    { trace: ['t:syscalls:sys_enter_execve "%s as %d:%d", args->filename, $uid, $gid'] },
    "/workloads/opener as 1000:2000",
  ],
};

it("shows a namespace's user their own pods, and nothing of a neighbour or of the node", async (context) => {
  const [own, foreign] = [await Namespace.create(context), await Namespace.create(context)];
  const user = await editorOf(own);
  const startBusy = (namespace, word, spec) =>
    startPods(namespace, nodePod(word, [container("app", busy(word))], { ...spec, ...AS_USER }));
  await startBusy(own, "ours", { runtimeClassName: "crun", hostUsers: false });
  await startBusy(foreign, "classified", { hostUsers: false });
  await foreign.apply(trace("secret", { gadget: "trace-open" }));
  await untilTraced(foreign, "secret", 1);
  const neighbourEvents = async () => (await patiently(() => foreign.logs("secret"))).events.length;

  let seen = "";
  for (const [name, [spec]] of Object.entries(SPECS))
    await own.kubectl(["apply", "-f", "-", ...user], JSON.stringify(trace(name, spec)));
  const read = (name, expected) =>
    patiently(async () => {
      const { stdout } = await own.logs(name, ...user);
      expect(stdout).toContain(expected);
      return stdout;
    });
  for (const [name, [, expected]] of Object.entries(SPECS)) await read(name, expected);
  // The neighbour is seen to be at work while these traces run.
  const before = await neighbourEvents();
  await patiently(async () => expect(await neighbourEvents()).toBeGreaterThan(before));
  for (const [name, [, expected]] of Object.entries(SPECS)) seen += await read(name, expected);
  seen += await own.kubectl(["get", "tg", "-o", "json", ...user]);
  const others = new RegExp(`.{0,200}(?:classified|${foreign.name}|containerd-shim|kubelet|systemd).{0,200}`);
  expect(others.exec(seen)?.[0]).toBeUndefined();

  for (const [namespace, ...args] of [
    [foreign, "logs", "secret"],
    [foreign, "run", "trace-exec"],
    [own, "run", "trace-exec", "-A", "--host"],
  ])
    expect(await namespace.plugin(...args, ...user)).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining("forbidden"),
    });
});
