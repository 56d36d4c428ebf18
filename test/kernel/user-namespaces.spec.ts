// Real user namespaces under a fake kubelet. test/nodes has real pods with `hostUsers: false`.
import { expect, it } from "vitest";
import { CGROUPFS, FakePod, startNode } from "../support/fake-kubelet.ts";
import { inCgroup } from "../support/local-tracing.ts";
import { TRACEGADGET } from "../support/paths.ts";
import { succeed } from "../support/programs.ts";

const AS_NODE_USER = "setpriv --reuid=200000 --regid=300000 --clear-groups";
const IN_USER_NAMESPACE = `${AS_NODE_USER} unshare --map-user=1000 --map-group=2000 --pid --fork`;
const POSING_AS_ROOT = "unshare --map-root-user --pid --fork";
const words = (command) => command.split(" ");

it.each([1, 2])("gives the pod's own uid, whatever a process poses as, on cgroup v%i", async (version) => {
  const node = await startNode(CGROUPFS, version);
  const starts = {
    isolated: IN_USER_NAMESPACE,
    "isolated-posing": `${IN_USER_NAMESPACE} ${POSING_AS_ROOT}`,
    "ordinary-posing": `unshare --pid --fork ${AS_NODE_USER} ${POSING_AS_ROOT}`,
  };
  const claims = [];
  for (const [name, command] of Object.entries(starts)) {
    const cgroup = new FakePod(node, name).start("app");
    claims.push(Number((await succeed(inCgroup(cgroup, words(`${command} id -u`)))).stdout));
  }
  await node.tracer.stop();
  expect(claims).toEqual([1000, 0, 0]);
  const ids = node.records.filter(({ type, proc }) => type === "event" && proc.comm === "id");
  expect(ids.map(({ k8s, proc }) => [k8s.podName, proc.uid])).toEqual([
    ["isolated", 1000],
    ["isolated-posing", 1000],
    ["ordinary-posing", 200_000],
  ]);
});

it("gives an ad-hoc probe the pod's own uid and gid", async () => {
  const probe = 't:syscalls:sys_enter_getegid "%d:%d", $uid, $gid';
  const node = await startNode(CGROUPFS, 2, { gadget: undefined, trace: [probe] });
  await succeed(inCgroup(new FakePod(node, "isolated").start("app"), words(`${IN_USER_NAMESPACE} id -g`)));
  await node.tracer.stop();
  expect(node.records.findLast(({ type }) => type === "event").data.message).toBe("1000:2000");
});

it("keeps the machine's uid outside pods", async () => {
  const flags = ["--local", "-o", "json", "--", ...words(`${IN_USER_NAMESPACE} /bin/true`)];
  const { events } = await succeed([TRACEGADGET, "run", "trace-exec", ...flags]);
  expect(events.at(-1).proc).toMatchObject({ comm: "true", uid: 200_000 });
});
