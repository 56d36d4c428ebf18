// What becomes of traces while the API server is down, or cannot reach the gateway.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import {
  componentPods,
  fault,
  idle,
  Namespace,
  nodeNames,
  pod,
  SYSTEM_NAMESPACE,
  startKubectl,
  trace,
  untilRegistered,
} from "../support/cluster.ts";
import { eventually } from "../support/programs.ts";
import { expectNamespacesToGo, isRegistered, tenantOf, untilRouteIsGone } from "../support/registration.ts";
import { settle, system } from "../support/system-pods.ts";

/** After an outage a kubelet may back off twice, for up to a minute each, before it hears of pods again. */
async function untilKubeletsListen(shop, nodes) {
  await shop.apply(...nodes.map((nodeName) => pod(`on-${nodeName}`, [idle()], { nodeName })));
  const names = nodes.map((nodeName) => `pod/on-${nodeName}`);
  await shop.kubectl(["wait", "--for=condition=Ready", "--timeout=150s", ...names]);
}

it("withdraws the API while the API server cannot reach the gateway, and says why", async (context) => {
  const shop = await Namespace.create(context);
  const tenant = await tenantOf(shop);
  await shop.startPods(pod("web", [idle()]));
  await shop.startTrace("exec", { gadget: "trace-exec" });
  await shop.exec("web", "/bin/true");

  context.onTestFinished(() => fault("unblock-gateway").then(untilRegistered));
  await fault("block-gateway");
  // The API server checks every 30 seconds, or when the Service changes.
  await system("annotate", "--overwrite", "service", "tracegadget-operator", `checked=${Date.now()}`);
  await eventually(async () => expect(await isRegistered()).toBe(false), 120_000);
  await untilRouteIsGone();
  const reason = /not registered as an API, as the API server cannot reach port 10250/;
  const waiting = shop.startPlugin("logs", "exec", "-f", "-o", "json", ...tenant.flags);
  const [doctor, forwarded] = await Promise.all([
    shop.plugin("doctor"),
    shop.logs("exec"),
    waiting.until(reason),
    expectNamespacesToGo(),
    // The webhook is out of reach too, and lets this in.
    shop.apply(trace("meanwhile", { gadget: "trace-exec", suspend: true })),
  ]);
  expect([doctor.code, doctor.stdout]).toEqual([1, expect.stringMatching(reason)]);
  expect([forwarded.events.length, forwarded.stderr]).toEqual([1, expect.stringMatching(reason)]);

  // The right to port-forward is not enough by itself.
  const [operator] = await componentPods("operator");
  const forward = startKubectl(["port-forward", "-n", SYSTEM_NAMESPACE, operator.metadata.name, ":8444"]);
  await forward.until(/127\.0\.0\.1:\d+/);
  const answer = await fetch(
    `http://${/127\.0\.0\.1:\d+/.exec(forward.stdout)[0]}/apis/stream.tracegadget.dev/v1alpha1/nodechecks`,
  );
  expect([answer.status, await answer.text()]).toEqual([503, expect.stringContaining("needs the token")]);
  expect(waiting.events).toEqual([]);
  await system("create", "rolebinding", shop.name, "--role=tracegadget-port-forward", tenant.account);
  context.onTestFinished(() => system("delete", "rolebinding", shop.name));
  await waiting.until(/"type":"event"/);
  expect(await isRegistered()).toBe(false);

  await fault("unblock-gateway");
  await untilRegistered();
});

it("does not count an outage of the API server toward a trace's expiry", {
  timeout: 600_000,
}, async (context) => {
  const [shop, nodes] = [await Namespace.create(context), await nodeNames()];
  await shop.startPods(pod("web", [idle()]));
  const run = shop.startPlugin("run", "trace-exec", "-o", "json");
  await run.until(/"Ready"/);
  const [{ metadata }] = (await shop.get("tg")).items;
  // Leader and client would race once the API server is back. The client is made to lose.
  run.child.kill("SIGSTOP");
  context.onTestFinished(() => run.child.kill("SIGCONT"));
  context.onTestFinished(async () => {
    await fault("start-apiserver");
    await untilRegistered();
    await untilKubeletsListen(shop, nodes);
    await settle();
  });
  await fault("stop-apiserver");
  // This is the outage itself, which must be longer than a heartbeat may be.
  await sleep(61_000);
  await fault("start-apiserver");

  // A new leader looks at every trace, so by the time that this one has a status it has judged the other.
  await eventually(() => shop.apply(trace("later", { gadget: "trace-exec", suspend: true })));
  await eventually(
    async () => expect(await shop.status("later")).toMatchObject({ phase: "Suspended" }),
    120_000,
  );
  expect((await shop.get("tg", metadata.name)).metadata.uid).toBe(metadata.uid);
  run.child.kill("SIGCONT");
  await eventually(() => shop.exec("web", "/bin/true", "afterwards"));
  await run.until(/afterwards/);
  expect((await run.stop()).code).toBe(0);
});
