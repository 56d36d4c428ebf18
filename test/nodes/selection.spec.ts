import { expect, it } from "vitest";
import { container, Namespace, trace } from "../support/cluster.ts";
import { AS_USER, eventsOf, KINDS, nodePod, patiently, sleeper, startPods, untilTraced } from "./node.ts";

const labels = { app: "api" };
const selector = { matchLabels: labels };

it("selects by label and container in each QoS class, and leaves a twin out", async (context) => {
  const shop = await Namespace.create(context);
  const amounts = { cpu: "500m", memory: "64Mi" };
  const classes = {
    BestEffort: [{}, { runtimeClassName: "crun" }],
    Burstable: [{ requests: { cpu: "10m" } }, { runtimeClassName: "crun", hostUsers: false }],
    Guaranteed: [{ limits: amounts }, { hostUsers: false }],
  };
  const pods = Object.entries(classes).map(([qosClass, [resources, spec]]) => {
    const names = qosClass === "BestEffort" ? ["app", "helper"] : ["app"];
    return nodePod(
      qosClass.toLowerCase(),
      names.map((name) => ({ ...sleeper(name), resources })),
      { ...spec, labels },
    );
  });
  await startPods(shop, ...pods, nodePod("twin", [sleeper()], { runtimeClassName: "crun" }));
  for (const qosClass of Object.keys(classes))
    expect((await shop.get("pod", qosClass.toLowerCase())).status.qosClass).toBe(qosClass);
  await shop.apply(trace("exec", { gadget: "trace-exec", selector, containers: ["app"] }));
  await untilTraced(shop, "exec", 3);

  const mark = (place) => {
    const [podName, name] = place.split("/");
    return shop.kubectl(["exec", podName, "-c", name, "--", "/bin/true", place]);
  };
  const chosen = ["besteffort/app", "burstable/app", "guaranteed/app"];
  for (const place of ["twin/app", "besteffort/helper", ...chosen]) await mark(place);
  await shop.kubectl(["label", "pod", "twin", "app=api"]);
  await untilTraced(shop, "exec", 4);
  await mark("twin/app");

  const { events } = await patiently(() => shop.logs("exec"));
  expect(events.map(({ k8s, data }) => [`${k8s.podName}/${k8s.containerName}`, data.args.at(-1)])).toEqual(
    [...chosen, "twin/app"].map((place) => [place, place]),
  );
});

it("shows all that a later pod does, as its own user, and nothing of its set-up under runc or crun", async (context) => {
  const shop = await Namespace.create(context);
  const traces = ["exec", "open", "mount"];
  await shop.apply(...traces.map((name) => trace(name, { gadget: `trace-${name}`, selector })));
  for (const name of traces) await untilTraced(shop, name, 0);

  // The pod may not mount, and the attempt is reported all the same.
  const main = "/workloads/opener /main 2; /bin/mount -i -t tmpfs own /tmp; exec /bin/sleep 3600";
  const later = ({ name, spec }) => nodePod(name, [container("app", main)], { ...spec, ...AS_USER, labels });
  await startPods(shop, ...KINDS.map(later));
  const seen = async (name, describe) => {
    const logs = await patiently(() => shop.logs(name));
    expect(logs.lost).toBe(0);
    return Object.fromEntries(KINDS.map((kind) => [kind.name, eventsOf(logs, kind.name).map(describe)]));
  };
  const each = (expected) => Object.fromEntries(KINDS.map(({ name }) => [name, expected]));
  const execs = () => seen("exec", ({ data }) => data.args.slice(0, 2).join(" "));
  await patiently(async () => {
    for (const own of Object.values(await execs())) expect(own).toContain("/bin/sleep 3600");
  });
  for (const { name } of KINDS) await shop.exec(name, "/workloads/opener", "/entered", "1");

  expect(await execs()).toEqual(
    each([
      "sh -c",
      "/workloads/opener /main",
      "/bin/mount -i",
      "/bin/sleep 3600",
      "/workloads/opener /entered",
    ]),
  );
  expect(await seen("mount", ({ data }) => `${data.source} ${data.target}`)).toEqual(each(["own /tmp"]));
  expect(await seen("open", ({ data }) => data.path)).toEqual(
    each(["/main/0/0", "/main/0/1", "/entered/0/0"]),
  );
  expect(await seen("open", ({ proc }) => proc.uid)).toEqual(each([1000, 1000, 1000]));
});
