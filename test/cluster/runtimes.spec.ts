// The handlers are in test/cluster/node. `renamed` is runc under another name, on a read-only mount.
import { expect, it } from "vitest";
import { container, kubectl, Namespace, pod } from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";

const HANDLERS = ["runc", "crun", "renamed"];
const MAIN = "/workloads/opener /main 2; /bin/mount -t tmpfs own /tmp; exec /bin/sleep 600";

it("shows all that containers do and nothing of their set-up, under each runtime", async (context) => {
  const shop = await Namespace.create(context);
  const classOf = (handler) => `${shop.name}-${handler}`;
  context.onTestFinished(() => kubectl(["delete", "runtimeclass", ...HANDLERS.map(classOf)]));
  await shop.apply(
    ...HANDLERS.map((handler) => ({
      apiVersion: "node.k8s.io/v1",
      kind: "RuntimeClass",
      metadata: { name: classOf(handler) },
      handler,
    })),
  );
  await Promise.all(
    ["open", "mount", "exec"].map((name) => shop.startTrace(name, { gadget: `trace-${name}` })),
  );
  const app = { ...container("app", MAIN), securityContext: { capabilities: { add: ["SYS_ADMIN"] } } };
  // With shared processes the impostor's orphan goes to the sandbox, which is outside the container too.
  await shop.startPods(
    ...HANDLERS.map((name) =>
      pod(name, [app], { runtimeClassName: classOf(name), shareProcessNamespace: true }),
    ),
  );
  const seen = async (trace, describe) => {
    const { events, lost } = await shop.logs(trace);
    expect(lost).toBe(0);
    return HANDLERS.map((name) =>
      events.filter(({ k8s }) => k8s.podName === name).map(({ data }) => describe(data)),
    );
  };
  const execs = () => seen("exec", ({ args }) => args.slice(0, 2).join(" "));
  const started = ["sh -c", "/workloads/opener /main", "/bin/mount -t", "/bin/sleep 600"];
  await eventually(async () => expect(await execs()).toEqual(HANDLERS.map(() => started)));
  for (const name of HANDLERS) {
    await shop.exec(name, "/workloads/opener", "/entered", "1");
    await shop.exec(name, "/workloads/impostor", "/own");
  }

  const entered = ["/workloads/opener /entered", "/workloads/impostor /own", "runc /own"];
  expect(await execs()).toEqual(HANDLERS.map(() => [...started, ...entered]));
  expect(await seen("mount", ({ source, target }) => `${source} ${target}`)).toEqual(
    HANDLERS.map(() => ["own /tmp"]),
  );
  const opened = [
    ...["/main/0/0", "/main/0/1", "/entered/0/0"],
    ...["/own/renamed", "/own/unshared", "/workloads/impostor", "/own/from-memory", "/own/orphaned"],
  ];
  expect(await seen("open", ({ path }) => path)).toEqual(HANDLERS.map(() => opened));
});
