// What a pod's author can write, against other namespaces' traces and an administrator's.
import { expect, it } from "vitest";
import { container, idle, kubectl, Namespace, nodeNames, pod, tryKubectl } from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";

const execs = ({ events }) =>
  events.map(({ k8s, data }) => `${k8s.podName}/${k8s.containerName} ${data.args.at(-1)}`);

const withMetadata = (manifest, more) => ({ ...manifest, metadata: { ...manifest.metadata, ...more } });

/** Makes a static pod, by way of a pod that writes into the kubelet's folder of manifests. */
async function startStaticPod(context, namespace, nodeName) {
  const { kubeletconfig } = JSON.parse(
    await kubectl(["get", "--raw", `/api/v1/nodes/${nodeName}/proxy/configz`]),
  );
  const tools = await Namespace.create(context);
  const writer = { ...idle(), volumeMounts: [{ name: "manifests", mountPath: "/manifests" }] };
  const volumes = [{ name: "manifests", hostPath: { path: kubeletconfig.staticPodPath } }];
  await tools.startPods(pod("writer", [writer], { nodeName, volumes }));
  const path = `/manifests/${namespace.name}.json`;
  context.onTestFinished(() => tools.exec("writer", "rm", path));
  const app = container("app", ["sleep", "601"], "busybox");
  const manifest = JSON.stringify(withMetadata(pod("static", [app]), { namespace: namespace.name }));
  await tools.exec(
    "writer",
    "sh",
    "-c",
    'echo "$0" >/manifests/.new && mv /manifests/.new "$1"',
    manifest,
    path,
  );
  return eventually(async () => {
    const mirror = await namespace.get("pod", `static-${nodeName}`);
    expect(mirror.status.phase).toBe("Running");
    return mirror;
  });
}

it("gives nothing to a pod that claims to mirror another, and still names static pods", async (context) => {
  const [bank, thief] = [await Namespace.create(context), await Namespace.create(context)];
  const [nodeName] = await nodeNames();
  await Promise.all([bank, thief].map((namespace) => namespace.startTrace("exec", { gadget: "trace-exec" })));
  await bank.startPods(pod("db", [idle()], { nodeName }));
  const mirror = await startStaticPod(context, bank, nodeName);
  const victims = [
    (await bank.get("pod", "db")).metadata.uid,
    mirror.metadata.annotations["kubernetes.io/config.mirror"],
  ];
  // The kubelet removes such a pod in time, so an answer from the API server is all that there is to wait for.
  await thief.apply(
    ...victims.map((uid, number) =>
      withMetadata(pod(`claim-${number}`, [idle()], { nodeName }), {
        annotations: { "kubernetes.io/config.mirror": uid },
        ownerReferences: mirror.metadata.ownerReferences,
      }),
    ),
  );
  // The agent sees pods in order, so it has seen the claims once it names this one.
  await thief.startPods(pod("honest", [idle()], { nodeName }));
  await eventually(async () => expect(execs(await thief.logs("exec"))).toContain("honest/app 600"));

  const names = ["db", mirror.metadata.name];
  for (const name of names) await bank.exec(name, "/bin/true", "claimed");
  await thief.kubectl(["delete", "pod", "claim-0", "claim-1", "--force", "--ignore-not-found"]);
  for (const name of names) await bank.exec(name, "/bin/true", "released");

  const logs = await bank.logs("exec");
  expect(execs(logs)).toEqual([
    "db/app 600",
    `${mirror.metadata.name}/app 601`,
    ...["claimed", "released"].flatMap((marker) => names.map((name) => `${name}/app ${marker}`)),
  ]);
  expect(logs.events[1].k8s.podUid).toBe(mirror.metadata.uid);
  expect(execs(await thief.logs("exec"))).toEqual(["honest/app 600"]);
});

it("keeps a node in an administrator's stream beside five pods with 1 MB owner names", async (context) => {
  const shop = await Namespace.create(context);
  const [nodeName] = await nodeNames();
  const owner = {
    apiVersion: "example.com/v1",
    kind: "Unknown",
    name: "o".repeat(1e6),
    uid: "1",
    controller: true,
  };
  const busy = container("app", "while :; do cat /workloads/opener >/dev/null; sleep 0.2; done");
  const names = ["p0", "p1", "p2", "p3", "p4"];
  for (const name of names) {
    const manifest = pod(name, [busy], { nodeName, labels: { crowd: shop.name } });
    await shop.kubectl(
      ["create", "-f", "-"],
      JSON.stringify(withMetadata(manifest, { ownerReferences: [owner] })),
    );
  }
  await shop.kubectl(["wait", "--for=condition=Ready", "--timeout=90s", "pods", "--all"]);

  const flags = ["-A", "-l", `crowd=${shop.name}`, "--param", "by=pod", "--duration", "3s", "-o", "json"];
  const run = await tryKubectl(["tracegadget", "run", "top-file", ...flags]);
  const owners = Object.fromEntries(
    run.summaries.flatMap(({ k8s }) => (k8s ? [[k8s.podName, k8s.owner.name]] : [])),
  );
  expect(owners).toEqual(Object.fromEntries(names.map((name) => [name, `${"o".repeat(252)}…`])));
  expect([run.code, run.lost]).toEqual([0, 0]);
  expect(run.notices.map(({ data }) => data.reason)).not.toContain("NodeUnreachable");
});

it("makes deep cgroups the problem of their container alone", async (context) => {
  const shop = await Namespace.create(context);
  const [nodeName] = await nodeNames();
  // With cgroup v2 a privileged container sees the whole tree, and with v1 only its own part.
  const descend = `cd /sys/fs/cgroup/pids || cd /sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)
    exec python3 -S -c 'import os, sys
for _ in range(40): os.makedirs("n" * 250, exist_ok=True); os.chdir("n" * 250)
with open("cgroup.procs", "w") as procs: procs.write("0")
os.chdir("/"); os.execv("/workloads/opener", ["opener", sys.argv[1], "1"])' "$0"`;
  const privileged = { ...container("app", ["sleep", "600"]), securityContext: { privileged: true } };
  await shop.startPods(
    pod("deep", [privileged], { nodeName }),
    pod("plain", [container("app", ["sleep", "600"])], { nodeName }),
  );
  await shop.exec("deep", "sh", "-c", descend, "/before");
  // The runtime cannot remove what lies beyond a path's reach.
  const remove = `cd /sys/fs/cgroup/pids || cd /sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)
    exec python3 -S -c 'import os
for _ in range(40): os.chdir("n" * 250)
for _ in range(40): os.chdir(".."); os.rmdir("n" * 250)'`;
  context.onTestFinished(() => shop.exec("deep", "sh", "-c", remove));

  await shop.startTrace("open", { gadget: "trace-open", filter: 'data.path.endsWith("/0/0")' });
  await shop.exec("deep", "sh", "-c", descend, "/deep");
  await shop.exec("plain", "opener", "/plain", "1");
  const { events, lost } = await shop.logs("open");
  expect([events.map(({ k8s, data }) => `${k8s.podName} ${data.path}`), lost]).toEqual([
    ["deep /deep/0/0", "plain /plain/0/0"],
    0,
  ]);
  await eventually(async () =>
    expect(await shop.status("open")).toMatchObject({
      containers: { selected: 2, traced: 1, failed: 1 },
      problems: [{ pod: "deep", container: "app", reason: "TooManyCgroups" }],
    }),
  );
});
