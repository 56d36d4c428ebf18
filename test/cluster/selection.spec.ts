import { expect, it } from "vitest";
import {
  container,
  idle,
  kubectl,
  Namespace,
  nodeNames,
  pod,
  trace,
  UNTIL_STARTED,
} from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";

const once = (name, marker) => container(name, ["/bin/true", marker], "busybox");

/** Each exec as what the workload called itself, and what we called it. */
const named = ({ events }) =>
  events.map(({ k8s, data }) => `${data.args.at(-1)} = ${k8s.podName}/${k8s.containerName}`).sort();
const asExpected = (names) => names.map((name) => `${name} = ${name}`).sort();
const markers = ({ events }) => events.map(({ data }) => data.args.at(-1));

it("names 200 containers that exec once and exit", { timeout: 600_000 }, async (context) => {
  const shop = await Namespace.create(context);
  await shop.startTrace("exec", { gadget: "trace-exec" });
  const containerNames = Array.from({ length: 8 }, (_, index) => `c${index}`);
  const podNames = Array.from({ length: 25 }, (_, index) => `p${index}`);
  // All at once would starve the tests beside this one.
  for (let started = 5; started <= podNames.length; started += 5) {
    await shop.apply(
      ...podNames.slice(started - 5, started).map((name) =>
        pod(
          name,
          containerNames.map((it) => once(it, `${name}/${it}`)),
          UNTIL_STARTED,
        ),
      ),
    );
    await eventually(async () => {
      const { items } = await shop.get("pods");
      const exited = items
        .flatMap(({ status }) => status.containerStatuses ?? [])
        .map(({ state }) => state.terminated?.reason);
      expect(exited).toEqual(Array(started * containerNames.length).fill("Completed"));
    }, 180_000);
  }

  const expected = asExpected(podNames.flatMap((name) => containerNames.map((it) => `${name}/${it}`)));
  expect(expected).toHaveLength(200);
  await eventually(async () => expect(named(await shop.logs("exec"))).toEqual(expected));
  await shop.kubectl(["delete", "pods", "--all"]);
  const logs = await shop.logs("exec");
  expect([named(logs), logs.lost]).toEqual([expected, 0]);
});

it("names init, sidecar, ephemeral and restarted containers", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startTrace("exec", { gadget: "trace-exec" });
  const lasting = (name) => container(name, ["sh", "-c", "read _ <>/dev/ptmx", `all/${name}`], "busybox");
  const initContainers = [once("init", "all/init"), { ...lasting("sidecar"), restartPolicy: "Always" }];
  const failsFirst = container(
    "app",
    ["sh", "-c", "test -e /state/ran || { : >/state/ran; exit 1; }", "twice/app"],
    "busybox",
  );
  const state = { volumes: [{ name: "state", emptyDir: {} }], restartPolicy: "OnFailure" };
  await shop.apply(
    pod("twice", [{ ...failsFirst, volumeMounts: [{ name: "state", mountPath: "/state" }] }], state),
  );
  await shop.startPods(pod("all", [lasting("main")], { initContainers, ...UNTIL_STARTED }));
  await shop.kubectl([
    "debug",
    "all",
    "-c",
    "debug",
    "--image=localhost/tracegadget-busybox:1",
    "--",
    "/bin/true",
    "all/debug",
  ]);

  const expected = asExpected(["all/init", "all/sidecar", "all/main", "all/debug", "twice/app", "twice/app"]);
  await eventually(async () => expect(named(await shop.logs("exec"))).toEqual(expected));
  const { events } = await shop.logs("exec");
  expect(new Set(events.map(({ runtime }) => runtime.containerId)).size).toBe(6);
});

it("follows labels and the spec as they change", async (context) => {
  const shop = await Namespace.create(context);
  await shop.startPods(pod("web", [idle(), idle("helper")]));
  await shop.startTrace("exec", {
    gadget: "trace-exec",
    selector: { matchExpressions: [{ key: "debug", operator: "Exists" }] },
  });
  const step = async (selected, marker, name = "app") => {
    await eventually(async () => expect((await shop.status("exec")).containers.selected).toBe(selected));
    await shop.kubectl(["exec", "web", "-c", name, "--", "/bin/true", marker]);
  };
  await step(0, "before the label");
  await shop.kubectl(["label", "pod", "web", "debug=yes"]);
  await step(2, "labelled");
  await shop.patchTrace("exec", { containers: ["helper"] });
  await step(1, "other container");
  await step(1, "chosen container", "helper");
  await shop.patchTrace("exec", { filter: '!data.args.exists(arg, arg == "filtered out")' });
  await step(1, "filtered out", "helper");
  await step(1, "filtered in", "helper");
  await shop.kubectl(["label", "pod", "web", "debug-"]);
  await step(0, "after the label", "helper");
  expect(markers(await shop.logs("exec"))).toEqual(["labelled", "chosen container", "filtered in"]);
});

it("tells apart pods that share the node's network and process namespaces", async (context) => {
  const shop = await Namespace.create(context);
  const [nodeName] = await nodeNames();
  const shared = { nodeName, hostNetwork: true, hostPID: true };
  await shop.startPods(
    ...["chosen", "other"].map((name) => pod(name, [container("app", ["sleep", "600"])], shared)),
  );
  await shop.startTrace("open", { gadget: "trace-open", pods: ["chosen"] });
  // The node's own kubelet and runtime open files throughout.
  for (const name of ["other", "chosen"]) await shop.exec(name, "opener", `/${name}`, "3");
  const { events } = await shop.logs("open");
  expect(events.map(({ k8s, data }) => `${k8s.podName} ${data.path}`)).toEqual(
    [0, 1, 2].map((n) => `chosen /chosen/0/${n}`),
  );
});

it("keeps a TraceGadget to its namespace, and a ClusterTraceGadget to its selectors", async (context) => {
  const namespaces = [
    await Namespace.create(context),
    await Namespace.create(context),
    await Namespace.create(context),
  ];
  const [a, b] = namespaces;
  await Promise.all(namespaces.map((namespace) => namespace.startPods(pod("web", [idle()]))));
  await kubectl(["label", "namespace", a.name, b.name, `team=${a.name}`]);
  await a.startTrace("own", { gadget: "trace-exec" });
  context.onTestFinished(() => kubectl(["delete", "ctg", a.name]));
  await a.apply(
    trace(
      a.name,
      { gadget: "trace-exec", namespaceSelector: { matchLabels: { team: a.name } } },
      "ClusterTraceGadget",
    ),
  );
  await kubectl(["wait", "--for=condition=Ready", `ctg/${a.name}`]);

  for (const namespace of namespaces) await namespace.exec("web", "/bin/true", namespace.name);
  expect(markers(await a.logs("own"))).toEqual([a.name]);
  expect(markers(await a.logs(`ctg/${a.name}`))).toEqual([a.name, b.name]);
});

it("keeps to the nodes that nodeSelector names", async (context) => {
  const shop = await Namespace.create(context);
  const nodes = await nodeNames();
  await shop.startPods(...nodes.map((nodeName, index) => pod(`web-${index}`, [idle()], { nodeName })));
  await shop.startTrace("exec", {
    gadget: "trace-exec",
    nodeSelector: { "kubernetes.io/hostname": nodes[0] },
  });
  for (const [index, node] of nodes.entries()) await shop.exec(`web-${index}`, "/bin/true", node);
  expect(markers(await shop.logs("exec"))).toEqual([nodes[0]]);
  expect((await shop.status("exec")).nodes).toEqual({ desired: 1, ready: 1 });
});
