// Packages on a cluster, from a registry with TLS and a password that runs in a pod.
import { readFileSync, writeFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import {
  CLUSTER_ENV,
  componentPods,
  container,
  kubectl,
  Namespace,
  pod,
  reconfigure,
  SYSTEM_NAMESPACE,
  startKubectl,
  trace,
  tryKubectl,
} from "../support/cluster.ts";
import { ROOT } from "../support/paths.ts";
import { eventually, succeed, temporaryFolder } from "../support/programs.ts";
import { cosignFolder, dockerConfig, HTPASSWD, makeCertificate } from "../support/registry.ts";

const CHART = `${ROOT}/charts/tracegadget`;
const TUTORIAL = Array.from(
  readFileSync(`${ROOT}/docs/tutorial.md`, "utf8").matchAll(/^```sh\n(.*?)^```/gms),
  ([, block]) => block,
);

async function startRegistryPod(namespace, folder) {
  const selector = { app: "registry" };
  await namespace.apply({
    apiVersion: "v1",
    kind: "Service",
    metadata: { name: "packages" },
    spec: { selector, ports: [{ port: 5000 }] },
  });
  const address = (await namespace.get("service", "packages")).spec.clusterIP;
  await makeCertificate(folder, [address, "127.0.0.1"]);
  const config = {
    version: "0.1",
    storage: { inmemory: {} },
    http: { addr: ":5000", tls: { certificate: "/config/tls.crt", key: "/config/tls.key" } },
    auth: { htpasswd: { realm: "test", path: "/config/htpasswd" } },
  };
  const [certificate, key] = ["tls.crt", "tls.key"].map((name) => readFileSync(`${folder}/${name}`, "utf8"));
  const data = {
    "config.yml": JSON.stringify(config),
    htpasswd: HTPASSWD,
    "tls.crt": certificate,
    "tls.key": key,
  };
  await namespace.apply({ apiVersion: "v1", kind: "ConfigMap", metadata: { name: "registry" }, data });
  const server = {
    ...container("registry", ["docker-registry", "serve", "/config/config.yml"], "registry"),
    volumeMounts: [{ name: "config", mountPath: "/config" }],
    readinessProbe: { tcpSocket: { port: 5000 }, periodSeconds: 1 },
  };
  await namespace.startPods(
    pod("registry", [server], {
      labels: selector,
      volumes: [{ name: "config", configMap: { name: "registry" } }],
    }),
  );
  const tunnel = startKubectl([
    "port-forward",
    "-n",
    namespace.name,
    "--address=127.0.0.1",
    "pod/registry",
    ":5000",
  ]);
  await tunnel.until(/127\.0\.0\.1:\d+/);
  return { inside: `${address}:5000`, outside: /127\.0\.0\.1:\d+/.exec(tunnel.stdout)[0] };
}

async function giveOperatorAccess(registry, folder) {
  const secret = [
    "-n",
    SYSTEM_NAMESPACE,
    "secret",
    "generic",
    "registry-login",
    "--type=kubernetes.io/dockerconfigjson",
  ];
  await kubectl(["create", ...secret, `--from-literal=.dockerconfigjson=${dockerConfig(registry.inside)}`]);
  onTestFinished(() => kubectl(["delete", "-n", SYSTEM_NAMESPACE, "secret", "registry-login"]));
  const values = [
    "--set",
    "packages.pullSecrets={registry-login}",
    "--set-file",
    `packages.certificateAuthority=${folder}/tls.crt`,
  ];
  // The tutorial's own upgrade waits for the new operator.
  await reconfigure(...values);
}

/** A shell for someone who is logged in to the registry, and whose current namespace is `shop`. */
async function authorShell(registry, folder, shop) {
  writeFileSync(`${folder}/config.json`, dockerConfig(registry.outside));
  writeFileSync(`${folder}/kubeconfig`, await kubectl(["config", "view", "--flatten", "--minify"]));
  const env = {
    ...CLUSTER_ENV,
    PATH: `${cosignFolder()}:${CLUSTER_ENV.PATH}`,
    KUBECONFIG: `${folder}/kubeconfig`,
    DOCKER_CONFIG: folder,
    TRACEGADGET_STORE: `${folder}/store`,
    NODE_EXTRA_CA_CERTS: `${folder}/tls.crt`,
    SSL_CERT_FILE: `${folder}/tls.crt`,
    COSIGN_PASSWORD: "",
    REGISTRY: registry.inside,
    PUSH_TO: registry.outside,
    CHART,
  };
  // The tests are root already.
  const shell = (script) =>
    succeed(["bash", "-euo", "pipefail", "-c", `sudo() { "$@"; }\n${script}`], { cwd: folder, env });
  await shell(`kubectl config set-context --current --namespace ${shop.name}`);
  return shell;
}

it("takes the tutorial's gadget to the cluster, pins its digest, and refuses what is unsigned or unsound", async (context) => {
  const [shop, tools, folder] = [
    await Namespace.create(context),
    await Namespace.create(context),
    temporaryFolder(),
  ];
  const registry = await startRegistryPod(tools, folder);
  const name = `${registry.inside}/gadgets/trace-exit`;
  const refused = await tryKubectl(
    ["apply", "-n", shop.name, "-f", "-"],
    JSON.stringify(trace("early", { gadget: `${name}:v1` })),
  );
  expect(refused.stderr).toMatch(/are off until an administrator adds it to the chart's packages\.allow/);

  await giveOperatorAccess(registry, folder);
  await shop.startPods(
    pod("failing", [container("app", "while sleep 0.5; do sh -c 'exit 42'; done", "busybox")]),
  );
  const shell = await authorShell(registry, folder, shop);
  const { stdout } = await shell(TUTORIAL.join("\n"));
  expect(stdout).toMatch(/ sh +3 +- .*signature verified.* CPU\n.* failing +app .* sh +42 +- +\S+ +\d+\n/s);

  await shop.startTrace("exits", { gadget: `${name}:v1` });
  const pinned = (await shop.status("exits")).package;
  expect(stdout).toContain(pinned.digest);

  // The tag moves to a build that nobody has signed, and that the verifier would reject.
  const moved = (
    await shell(`sed -i 's/tg_submit(/event.cpu = *(int *)(long)task->pid;\\n&/' trace-exit/program.bpf.c
      tracegadget gadget build trace-exit -t $PUSH_TO/gadgets/trace-exit:v1 >&2
      tracegadget gadget push $PUSH_TO/gadgets/trace-exit:v1`)
  ).stdout.trim();
  const unsigned = await shop.plugin("run", `${name}:v1`);
  expect([unsigned.code, unsigned.stderr]).toEqual([
    1,
    expect.stringMatching(/failed: package \S+ it is unsigned/),
  ]);

  // With nothing left in any memory, the running trace still gets the digest that it had.
  const before = [...(await componentPods("operator")), ...(await componentPods("agent"))];
  await kubectl(["delete", "pods", "-n", SYSTEM_NAMESPACE, ...before.map(({ metadata }) => metadata.name)]);
  await eventually(async () => expect((await shop.logs("exits")).events).not.toEqual([]), 120_000);
  expect(await shop.status("exits")).toMatchObject({ package: pinned, gadget: "trace-exit" });

  await shell(
    `cosign sign --yes --key cosign.key --signing-config signing.json --trusted-root root.json ${moved}`,
  );
  const sourceLine = /rejected trace-exit: .*event\.cpu = \*\(int \*\)\(long\)task->pid;/;
  await shop.patchTrace("exits", { gadget: `${name}@${moved.split("@")[1]}` });
  await eventually(async () =>
    expect(await shop.status("exits")).toMatchObject({
      phase: "Failed",
      problems: expect.arrayContaining([
        expect.objectContaining({ message: expect.stringMatching(sourceLine) }),
      ]),
    }),
  );
  expect(await shop.plugin("logs", "exits", "-f")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(sourceLine),
  });
});
