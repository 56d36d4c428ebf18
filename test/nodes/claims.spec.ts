// The node is what it claims to be. Without these facts, the tests that follow would show nothing new.
import { expect, it } from "vitest";
import { getJson, Namespace } from "../support/cluster.ts";
import { AS_USER, KINDS, NODE, nodePod, onNode, sleeper, startPods } from "./node.ts";

it("runs systemd, containerd 2 and cgroup v2 alone", async () => {
  const { nodeInfo } = (await getJson(["node", NODE])).status;
  expect(nodeInfo.containerRuntimeVersion).toMatch(/^containerd:\/\/2\./);
  expect(await onNode("cat /proc/1/comm")).toBe("systemd");
  expect(await onNode("findmnt -rn -t cgroup,cgroup2 -o FSTYPE,TARGET")).toBe("cgroup2 /sys/fs/cgroup");
});

it("runs each pod in a systemd scope, under AppArmor and seccomp, with the runtime and users that it asks for", async (context) => {
  const shop = await Namespace.create(context);
  await startPods(
    shop,
    ...KINDS.map(({ name, spec }) => nodePod(name, [sleeper()], { ...spec, ...AS_USER })),
  );

  for (const { name, spec } of KINDS) {
    const id = (await shop.get("pod", name)).status.containerStatuses[0].containerID.split("//")[1];
    const bundle = `/run/containerd/io.containerd.runtime.v2.task/k8s.io/${id}`;
    const proc = `/proc/${await onNode(`cat ${bundle}/init.pid`)}`;
    expect(await onNode(`systemctl is-active cri-containerd-${id}.scope`)).toBe("active");
    const cgroup = await onNode(`cat ${proc}/cgroup`);
    expect(cgroup).toMatch(new RegExp(`^0::/kubepods\\.slice/.*\\.slice/cri-containerd-${id}\\.scope`));
    expect(await onNode(`cat ${proc}/attr/current`)).toBe("cri-containerd.apparmor.d (enforce)");

    // Each runtime keeps a container's state in a file of its own, and crun makes a cgroup below the scope.
    const isCrun = spec.runtimeClassName === "crun";
    const state = (await onNode(`ls /run/containerd/runc/k8s.io/${id}`)).split("\n");
    expect([state.includes("status"), state.includes("state.json")]).toEqual([isCrun, !isCrun]);
    expect(cgroup.endsWith(".scope/container")).toBe(isCrun);

    const status = await onNode(`cat ${proc}/status`);
    expect(status).toMatch(/^Seccomp:\s+2$/m);
    const firstUid = Number((await onNode(`cat ${proc}/uid_map`)).split(/\s+/)[1]);
    expect(firstUid >= 65_536).toBe(spec.hostUsers === false);
    expect(status).toMatch(new RegExp(`^Uid:\\s+${firstUid + 1000}\\s`, "m"));
  }
});
