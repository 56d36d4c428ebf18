import { expect, it } from "vitest";
import {
  container,
  getJson,
  idle,
  kubectl,
  Namespace,
  nodeNames,
  pod,
  trace,
  tryKubectl,
} from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";
import { totals } from "../support/summaries.ts";

const OPENAT = "tracepoint:syscalls:sys_enter_openat";
const COUNT_MARKED = `${OPENAT} /strncmp(str(args->filename), "/marked", 7) == 0/ { @[str(args->filename)] = count(); }`;
const opening = (path, times) => `for _ in $(seq ${times}); do true <${path}; done 2>/dev/null; true`;

/** Applies a ClusterTraceGadget for this namespace's pods, under the namespace's name. */
async function applyScript(shop, context, spec) {
  const namespaceSelector = { matchLabels: { "kubernetes.io/metadata.name": shop.name } };
  context.onTestFinished(() => tryKubectl(["delete", "ctg", shop.name]));
  await kubectl(
    ["apply", "-f", "-"],
    JSON.stringify(trace(shop.name, { namespaceSelector, ...spec }, "ClusterTraceGadget")),
  );
}

const statusOf = async (shop) => (await getJson(["ctg", shop.name])).status;

it("counts one of two busy pods for five seconds and keeps the result, then reports a syntax error", async (context) => {
  const shop = await Namespace.create(context);
  const [nodeName] = await nodeNames();
  const busy = (name) =>
    pod(name, [container("app", `while sleep 0.1; do true </marked-${name}; done 2>/dev/null`, "busybox")], {
      nodeName,
    });
  await shop.startPods(busy("a"), busy("b"));
  await applyScript(shop, context, { bpftrace: COUNT_MARKED, pods: ["a"], duration: "5s" });
  await kubectl(["wait", "--for=condition=Completed", "--timeout=90s", `ctg/${shop.name}`]);
  expect((await statusOf(shop)).attachments).toMatchObject([
    { pod: "a", method: expect.stringMatching(/^bpftrace 0\.\d+/) },
  ]);
  await eventually(async () =>
    expect(totals((await shop.logs(`ctg/${shop.name}`)).summaries)).toEqual({
      "/marked-a": expect.any(Number),
    }),
  );

  await applyScript(shop, context, { bpftrace: `BEGIN { }\n${OPENAT} {\n  @x = count( ;\n}`, pods: ["a"] });
  const error = /line 3, column 1[345]: syntax/;
  await eventually(async () =>
    expect(await statusOf(shop)).toMatchObject({
      phase: "Failed",
      problems: [{ reason: "InvalidSpec", message: expect.stringMatching(error) }],
    }),
  );
  expect(await shop.plugin("logs", `ctg/${shop.name}`, "-f")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(error),
  });
});

it("merges nodes, keeps its counts through a restart, names each line's pod, and shows its maps after Ctrl-C", async (context) => {
  const shop = await Namespace.create(context);
  const [first, second] = await nodeNames();
  const labelled = (name, nodeName) => pod(name, [idle()], { nodeName, labels: { app: "api" } });
  await shop.startPods(
    labelled("a", first),
    labelled("b", second),
    pod("unselected", [idle()], { nodeName: first }),
  );
  const script = `${COUNT_MARKED} t:syscalls:sys_enter_chdir /str(args.filename) == "/bin"/ { printf("first is %d\\n", $container_pid == pid); }`;
  const run = shop.startPlugin("bpftrace", "-l", "app=api", "-o", "json", "-e", script);
  await run.until(/"Ready"/);
  for (const [name, times] of Object.entries({ a: 3, b: 40, unselected: 500 }))
    await shop.exec(name, "sh", "-c", opening("/marked", times));

  await shop.startPods(labelled("late", first));
  await run.until(/"Restarted".*"podName":"late"[^\n]*"Attached"/s);
  await shop.exec("late", "sh", "-c", `${opening("/marked", 100)}; cd /bin`);
  await run.until(/first is/);
  expect((await run.stop()).code).toBe(0);
  expect(run.events).toMatchObject([
    { k8s: { podName: "late", containerName: "app" }, proc: { comm: "sh" }, data: { message: "first is 0" } },
  ]);
  expect(run.summaries).toMatchObject([
    { data: { label: "@", final: true, rows: [{ key: ["/marked"], count: 143 }] } },
  ]);
});

it("takes a path to mean each container's own file, and ends when the script exits", async (context) => {
  const shop = await Namespace.create(context);
  const [nodeName] = await nodeNames();
  const server = (name, image) => pod(name, [container("app", ["/opt/app/server"], image)], { nodeName });
  await shop.startPods(
    server("one", "server-1"),
    server("two", "server-2"),
    pod("neither", [idle()], { nodeName }),
  );
  const script =
    'uprobe:/opt/app/server:handle_request /pid == $container_pid/ { printf("%s %d\\n", probe, arg0); } interval:s:3 { exit(); }';
  const { code, events, notices } = await shop.plugin("bpftrace", "-o", "json", "-e", script);
  expect([code, new Set(events.map(({ k8s, data }) => `${k8s.podName} ${data.message}`))]).toEqual([
    0,
    new Set(["one uprobe:/opt/app/server:handle_request 1", "two uprobe:/opt/app/server:handle_request 2"]),
  ]);
  expect(notices).toContainEqual(
    expect.objectContaining({
      k8s: expect.objectContaining({ podName: "neither" }),
      data: { reason: "Unsupported", message: "it has no file /opt/app/server" },
    }),
  );
});
