import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { findGadget } from "../../catalogue/catalogue.ts";
import {
  container,
  getJson,
  kubectl,
  Namespace,
  nodeNames,
  pod,
  trace,
  tryKubectl,
} from "../support/cluster.ts";
import { eventually, succeed, temporaryFolder } from "../support/programs.ts";
import { agentOn } from "../support/system-pods.ts";

/** Flags with which kubectl and the plugin are this user alone. */
async function loginFlags(user) {
  const config = JSON.parse(await kubectl(["config", "view", "--flatten", "--minify", "-o", "json"]));
  const path = `${temporaryFolder()}/config`;
  writeFileSync(path, JSON.stringify({ ...config, users: [{ name: config.users[0].name, user }] }));
  return ["--kubeconfig", path];
}

async function tokenUser(shop, role) {
  await shop.kubectl(["create", "serviceaccount", role]);
  await shop.kubectl([
    "create",
    "rolebinding",
    role,
    `--clusterrole=${role}`,
    `--serviceaccount=${shop.name}:${role}`,
  ]);
  return loginFlags({ token: (await shop.kubectl(["create", "token", role])).trim() });
}

async function certificateUser(shop, role) {
  const [folder, { name }] = [temporaryFolder(), shop];
  const newKey = `req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -subj /O=${name}/CN=someone`;
  const request = btoa((await succeed(["openssl", ...newKey.split(" ")], { cwd: folder })).stdout);
  const spec = { request, signerName: "kubernetes.io/kube-apiserver-client", usages: ["client auth"] };
  await kubectl(
    ["create", "-f", "-"],
    JSON.stringify({
      apiVersion: "certificates.k8s.io/v1",
      kind: "CertificateSigningRequest",
      metadata: { name },
      spec,
    }),
  );
  await kubectl(["certificate", "approve", name]);
  await kubectl(["wait", "--for=jsonpath={.status.certificate}", `csr/${name}`]);
  const { certificate } = (await getJson(["csr", name])).status;
  await kubectl(["delete", "csr", name]);
  await shop.kubectl(["create", "rolebinding", `group-${role}`, `--clusterrole=${role}`, `--group=${name}`]);
  return loginFlags({
    "client-certificate-data": certificate,
    "client-key-data": readFileSync(`${folder}/key`, "base64"),
  });
}

it.for([
  ["token", tokenUser, "edit"],
  ["client certificate", certificateUser, "admin"],
])(
  "lets a user with a %s trace their own namespace, and nothing else",
  async ([, makeUser, role], context) => {
    const [own, foreign] = [await Namespace.create(context), await Namespace.create(context)];
    const user = await makeUser(own, role);
    await foreign.startTrace("secret", { gadget: "trace-exec" });
    expect(await own.plugin("run", "trace-exec", "--duration", "1s", ...user)).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("attached"),
    });
    for (const [namespace, args, reason] of [
      [foreign, ["logs", "secret"], /forbidden/],
      [foreign, ["run", "trace-exec"], /forbidden/],
      [own, ["run", "trace-exec", "-A", "--host"], /forbidden/],
      [own, ["bpftrace", "-e", "BEGIN {}"], /cannot create resource "clustertracegadgets"/],
      [own, ["trace", "do_sys_openat2"], /ClusterTraceGadget|--cluster-scope/],
    ]) {
      const { code, stdout, stderr } = await namespace.plugin(...args, ...user);
      expect([code > 0, stdout, stderr]).toEqual([true, "", expect.stringMatching(reason)]);
    }
  },
);

it("lets the view role read a trace but not its stream, and ends a stream whose right is revoked", async (context) => {
  const shop = await Namespace.create(context);
  const [viewer, editor] = [await tokenUser(shop, "view"), await tokenUser(shop, "edit")];
  await shop.startTrace("exec", { gadget: "trace-exec" });
  expect(await shop.kubectl(["get", "tg", "-o", "name", ...viewer])).toContain("exec");
  expect(await shop.plugin("logs", "exec", ...viewer)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/cannot get resource "tracegadgets\/log"/),
  });

  const live = shop.startPlugin("logs", "exec", "-f", ...editor);
  await live.until(/attached/);
  await shop.kubectl(["delete", "rolebinding", "edit"]);
  await eventually(() =>
    expect([live.code, live.stderr]).toEqual([
      1,
      expect.stringMatching(/the stream was ended: .* may not get/),
    ]),
  );
});

it("shows a namespace nothing of its neighbour or of other nodes, through any gadget or probe", {
  timeout: 600_000,
}, async (context) => {
  const [own, foreign] = [await Namespace.create(context), await Namespace.create(context)];
  const [nodeName, otherNode] = await nodeNames();
  // Both run the same files. The neighbour's word is in its names, paths, arguments and traffic.
  const busy = (
    word,
  ) => `mkdir -p /tmp/${word}; cp /bin/busybox /tmp/${word}/sleep; cd /tmp/${word}; httpd -p 8080; exec 9>held
    while ./sleep 0.5; do echo ${word} >${word}; cat ${word}; rm ${word}; wget -qO- 127.0.0.1:8080/${word}; nslookup -timeout=1 ${word}.example 127.0.0.1; done >/dev/null 2>&1`;
  const startBusy = (namespace, word) =>
    namespace.startPods(pod(word, [container("app", busy(word), "busybox")], { nodeName }));
  await Promise.all([startBusy(own, "ours"), startBusy(foreign, "classified")]);

  const allowed = readdirSync("gadgets").filter(
    (name) => !findGadget(name).manifest.clusterOnly && name !== "trace-ssl",
  );
  const specs = [
    ...allowed.map((gadget) => ({ gadget })),
    { gadget: "tplist", params: { kind: "tracepoints" } },
    { trace: ['t:syscalls:sys_enter_openat "%s", args->filename'] },
    { argdist: ["t:syscalls:sys_enter_execve():char*:args->filename"] },
  ];
  let seen = "";
  for (let start = 0; start < specs.length; start += 9) {
    const some = specs
      .slice(start, start + 9)
      .map((spec, index) => trace(`t${start + index}`, { ...spec, duration: "2s" }));
    await own.apply(...some);
    await own.kubectl(["wait", "--for=condition=Completed", "--timeout=120s", "tg", "--all"]);
    for (const { metadata } of some) seen += (await own.logs(metadata.name)).stdout;
    seen += await own.kubectl(["get", "tg", "-o", "json"]);
    await own.kubectl(["delete", "tg", "--all"]);
  }
  expect(seen).toContain("/tmp/ours/held");
  expect(
    seen.match(
      new RegExp(
        `.{0,200}(?:classified|${foreign.name}|"${otherNode}"|containerd-shim|kubelet|"sched").{0,200}`,
      ),
    )?.[0],
  ).toBeUndefined();
});

it("holds a namespace to its quota of traces and its buffer size", async (context) => {
  const shop = await Namespace.create(context);
  const attempt = async (name, spec) =>
    (
      await tryKubectl(
        ["apply", "-n", shop.name, "-f", "-"],
        JSON.stringify(trace(name, { gadget: "trace-exec", ...spec })),
      )
    ).stderr;
  expect(await attempt("large", { bufferSize: "64Mi" })).toMatch(/at most 16Mi/);
  await shop.apply(
    ...Array.from({ length: 10 }, (_, index) => trace(`t${index}`, { gadget: "trace-exec", suspend: true })),
  );
  await shop.kubectl(["wait", "--for=jsonpath={.status.phase}=Suspended", "--timeout=90s", "tg", "--all"]);
  expect(await attempt("eleventh")).toMatch(/has its 10 traces already/);
  await shop.kubectl(["delete", "tg", "t0"]);
  await eventually(async () => expect(await attempt("eleventh")).toBe(""));
});

it("is neither led astray, stalled nor exhausted by a container's files and strings", async (context) => {
  const shop = await Namespace.create(context);
  const [nodeName] = await nodeNames();
  const script = `cd /tmp
    # A program of 64 GiB that claims 65,535 huge section headers, and perf maps that are a FIFO and the agent's key.
    cp /bin/busybox python3.9; truncate -s 64G python3.9
    printf '\\377\\377\\377\\377\\377\\377' | dd of=python3.9 bs=1 seek=58 conv=notrunc
    spin() { exec -a sh ./python3.9 -c 'while :; do sleep 0.2; done'; }
    spin & mkfifo perf-$!.map
    spin & ln -s ../../../../../etc/tracegadget/tls/tls.key perf-$!.map
    printf '\\033[2J\\377"\\n' >/proc/self/comm; wait`;
  const restartsOf = async () => (await agentOn(nodeName)).status.containerStatuses[0].restartCount;
  await shop.startTrace("gc", { gadget: "trace-gc" });
  const restarts = await restartsOf();
  await shop.startTrace("asleep", { gadget: "profile-offcpu" });
  await shop.startPods(pod("hostile", [container("app", script, "busybox")], { nodeName }));
  await eventually(async () =>
    expect((await shop.status("gc")).problems).toMatchObject([{ pod: "hostile" }]),
  );
  await eventually(async () => expect((await shop.logs("asleep")).stdout).toContain("python3.9]"));

  const { code, stdout } = await shop.plugin("run", "snapshot-process");
  expect([code, stdout.includes("\x1b"), stdout.includes("\\x1b[2J\\xff"), await restartsOf()]).toEqual([
    0,
    false,
    true,
    restarts,
  ]);
  expect((await shop.logs("asleep")).stdout).not.toContain("PRIVATE");
});
