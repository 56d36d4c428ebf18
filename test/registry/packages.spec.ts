// Authoring, against a real registry, with skopeo and cosign as second clients.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { descriptorOf, digestOf } from "../../oci/content.ts";
import { parseReference } from "../../oci/reference.ts";
import { Repository } from "../../oci/repository.ts";
import { pythonStats, statsOfEvents } from "../support/gc-truth.ts";
import { ROOT, TRACEGADGET, workload } from "../support/paths.ts";
import { run, succeed, temporaryFolder } from "../support/programs.ts";
import { dockerConfig, IDENTITY_TOKEN, LOGIN, makeSigner, startRegistry } from "../support/registry.ts";

/** Someone with a home and a store of their own. */
class User {
  home = temporaryFolder();
  env = {
    ...process.env,
    HOME: this.home,
    XDG_DATA_HOME: "",
    XDG_RUNTIME_DIR: this.home,
    DOCKER_CONFIG: this.home,
  };

  attempt(...args) {
    return run([TRACEGADGET, ...args], { cwd: this.home, env: this.env });
  }

  async gadget(...args) {
    return (await succeed([TRACEGADGET, "gadget", ...args], { cwd: this.home, env: this.env })).stdout.trim();
  }

  edit(file, from, to) {
    const path = `${this.home}/exits/${file}`;
    writeFileSync(path, readFileSync(path, "utf8").replace(from, to));
  }

  /** Resolves with the reference by digest. */
  async publish(reference) {
    await this.gadget("new", "exits");
    await this.gadget("build", "exits", "-t", reference);
    return this.gadget("push", reference);
  }

  runLocally(source, ...flags) {
    return this.attempt("run", source, "--local", "-o", "json", ...flags, "--", "sh", "-c", "exit 7");
  }
}

const outcome = ({ code, stderr }) => `${code} ${stderr}`;
const statuses = ({ events }) => events.map(({ data }) => data.status);
const skopeo = (...args) => succeed(["skopeo", "--insecure-policy", ...args]);
const PLAIN = ["--src-tls-verify=false", "--dest-tls-verify=false"];

describe("a folder", () => {
  it("from `gadget new` runs at once, and builds to the same digest each time", async () => {
    const [author, other] = [new User(), new User()];
    for (const user of [author, other]) await user.gadget("new", "exits");
    expect(statuses(await author.runLocally("./exits"))).toEqual([7]);
    expect(await author.gadget("build", "exits")).toBe(await other.gadget("build", "./exits/"));
    expect(statuses(await author.runLocally("localhost/exits"))).toEqual([7]);
    expect(outcome(await author.attempt("gadget", "new", "exits"))).toMatch(/^2 .*exists already/);
  });

  it.each([
    [
      "program.bpf.c",
      "tg_submit(",
      "tg_submitt(",
      /program\.bpf\.c:\d+.*tg_submitt.*does not compile for amd64/s,
    ],
    ["gadget.yaml", "  status:", "  statsu:", /unknown member "statsu".*status/],
    ["gadget.yaml", "variable: failed_only", "variable: failed", /failedOnly names the variable failed,/],
    ["gadget.yaml", "abi: 1", "abi: 2\nnovelty: true", /needs gadget ABI 2, and this release runs 1/],
  ])("is refused for a mistake in %s: %s", async (file, from, to, reason) => {
    const author = new User();
    await author.gadget("new", "exits");
    author.edit(file, from, to);
    expect(await author.attempt("gadget", "build", "exits")).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(reason),
    });
  });

  it("that the verifier rejects is named with the source line", async () => {
    const author = new User();
    await author.gadget("new", "exits");
    author.edit("program.bpf.c", "tg_submit(&event,", "event.status = *(int *)(long)task->pid;\n\t$&");
    expect(outcome(await author.runLocally("./exits"))).toMatch(
      /^1 .*rejected exits: .*invalid mem access.*event\.status = \*\(int \*\)\(long\)task->pid;/,
    );
  });

  it("of a built-in gadget builds as anyone's does", async () => {
    const built = await new User().attempt("gadget", "build", `${ROOT}/gadgets/trace-open`);
    expect(outcome(built)).toBe("0 Built localhost/trace-open:latest for amd64 and arm64.\n");
  });

  it("that uses target sets and their headers builds, and its package traces", async () => {
    const author = new User();
    await author.gadget("build", `${ROOT}/gadgets/trace-gc`);
    const python = ["/usr/bin/python3", workload("gc_load.py")];
    const trace = await author.attempt("run", "localhost/trace-gc", "--local", "-o", "json", "--", ...python);
    expect(statsOfEvents(trace.events)).toEqual(pythonStats(trace.stderr));
  });
});

describe.each(["basic", "token"])("behind %s authentication", (authentication) => {
  it("a package is pushed and pulled with a saved login, and not without", async () => {
    const { host } = await startRegistry(authentication);
    const [author, reader] = [new User(), new User()];
    writeFileSync(`${author.home}/config.json`, dockerConfig(host));
    const pushed = await author.publish(`${host}/team/exits:v1`);

    expect(outcome(await reader.attempt("gadget", "pull", pushed))).toMatch(
      /^1 .*denied access \(401.*docker login/,
    );
    const login = ["login", "--tls-verify=false", "-u", LOGIN.username, "-p", LOGIN.password, host];
    await succeed(["skopeo", ...login], { env: reader.env });
    expect(await reader.gadget("pull", `${host}/team/exits:v1`)).toBe(pushed);
  });
});

it("asks a credential helper, and needs no login for a public repository", async () => {
  const { host } = await startRegistry("token");
  const author = new User();
  mkdirSync(`${author.home}/bin`);
  const answer = JSON.stringify({ Username: LOGIN.username, Secret: LOGIN.password });
  writeFileSync(
    `${author.home}/bin/docker-credential-fake`,
    `#!/bin/sh\n[ "$(cat)" = ${host} ] && echo '${answer}'`,
    { mode: 0o755 },
  );
  writeFileSync(`${author.home}/config.json`, JSON.stringify({ credsStore: "fake" }));
  author.env.PATH = `${author.home}/bin:${author.env.PATH}`;
  const pushed = await author.publish(`${host}/public/exits:v1`);
  expect(JSON.parse(await new User().gadget("inspect", pushed, "-o", "json"))).toMatchObject({
    digest: pushed.split("@")[1],
    architectures: ["amd64", "arm64"],
    source: "registry",
    manifest: { name: "exits" },
  });
});

it("takes an identity token as skopeo does, and shows why a credential helper failed", async () => {
  const { host } = await startRegistry("token");
  const author = new User();
  const auth = Buffer.from("00000000-0000-0000-0000-000000000000:").toString("base64");
  const configure = (config) => writeFileSync(`${author.home}/config.json`, JSON.stringify(config));
  configure({ auths: { [host]: { auth, identitytoken: IDENTITY_TOKEN } } });
  const pushed = await author.publish(`${host}/team/exits:v1`);
  await skopeo(
    "inspect",
    "--raw",
    "--tls-verify=false",
    `--authfile=${author.home}/config.json`,
    `docker://${pushed}`,
  );

  writeFileSync(
    `${author.home}/docker-credential-fake`,
    "#!/bin/sh\nprintf 'run \\033[1msso login'; exit 1",
    { mode: 0o755 },
  );
  author.env.PATH = `${author.home}:${author.env.PATH}`;
  configure({ credHelpers: { [host]: "fake" } });
  expect(outcome(await author.attempt("gadget", "pull", `${host}/team/exits:v1`))).toMatch(
    /^1 warning: .*docker-credential-fake failed: run \\x1b\[1msso login\n.*denied access/,
  );
});

it.each(["bundle", "tag"])(
  "runs a package only if the right key has signed that digest, in cosign's %s format",
  async (format) => {
    const { host, server } = await startRegistry();
    const [author, reader, signer, stranger] = [
      new User(),
      new User(),
      await makeSigner(),
      await makeSigner(),
    ];
    const name = `${host}/exits:v1`;
    const pushed = await author.publish(name);
    const runWithKey = () => reader.runLocally(name, "--key", signer.publicKey);

    expect(outcome(await reader.runLocally(name))).toMatch(/^2 .*--key, or --allow-unsigned/);
    await signer.attest(pushed);
    expect(outcome(await runWithKey())).toMatch(/^1 .*it is unsigned/);
    await stranger.sign(pushed, format);
    expect(outcome(await runWithKey())).toMatch(/^1 .*signed, but not by a trusted key/);
    await signer.sign(pushed, format);
    expect(statuses(await runWithKey())).toEqual([7]);

    // The good signatures, filed under another package's digest.
    author.edit("gadget.yaml", "Processes", "Programs");
    await author.gadget("build", "exits", "-t", name);
    const tagOf = (reference) =>
      `docker://${host}/exits:${reference.split("@")[1].replace(":", "-")}${format === "tag" ? ".sig" : ""}`;
    await skopeo("copy", "--all", ...PLAIN, tagOf(pushed), tagOf(await author.gadget("push", name)));
    expect(outcome(await runWithKey())).toMatch(/^1 .*it is unsigned/);

    await server.stop();
    expect(statuses(await reader.runLocally(pushed))).toEqual([7]);
    expect(outcome(await runWithKey())).toMatch(/^1 .*cannot reach 127/);
  },
);

it("survives skopeo's copies, and names a copy for the wrong architecture", async () => {
  const { host } = await startRegistry();
  const [author, reader] = [new User(), new User()];
  const pushed = await author.publish(`${host}/exits:v1`);
  const fromStore = `oci:${author.home}/.local/share/tracegadget/packages:${host}/exits:v1`;
  await skopeo("copy", "--all", ...PLAIN, fromStore, `docker://${host}/copy:v1`);
  expect(await reader.gadget("pull", `${host}/copy:v1`)).toBe(pushed.replace("exits", "copy"));
  expect(outcome(await reader.runLocally(`${host}/copy:v1`))).toMatch(/^2 .*neither built nor verified/);
  expect(statuses(await reader.runLocally(`${host}/copy:v1`, "--allow-unsigned"))).toEqual([7]);

  const other = process.arch === "x64" ? "arm64" : "amd64";
  await skopeo("copy", "--override-arch", other, ...PLAIN, `docker://${pushed}`, `docker://${host}/other:v1`);
  expect(outcome(await reader.runLocally(`${host}/other:v1`, "--allow-unsigned"))).toMatch(
    new RegExp(`^1 .*built for ${other} only`),
  );
});

it("notices damage in the registry and in the store, and repairs the store", async () => {
  const registry = await startRegistry();
  const author = new User();
  const pushed = await author.publish(`${registry.host}/exits:v1`);
  const gadgetYaml = readFileSync(`${author.home}/exits/gadget.yaml`);
  const damaged = gadgetYaml.toString().replace("Processes", "PROCESSES");

  writeFileSync(
    `${author.home}/.local/share/tracegadget/packages/blobs/${digestOf(gadgetYaml).replace(":", "/")}`,
    damaged,
  );
  expect(outcome(await author.runLocally(pushed))).toMatch(/^1 .*corrupt.*build or pull it again/);
  await author.gadget("pull", pushed);
  expect(statuses(await author.runLocally(pushed, "--allow-unsigned"))).toEqual([7]);

  writeFileSync(registry.blobFile(digestOf(gadgetYaml)), damaged);
  expect(outcome(await new User().attempt("gadget", "pull", pushed))).toMatch(
    /^1 .*corrupt: the content of sha256:\w+ has another digest/,
  );
});

it("refuses what is oversized, no BPF, of a newer ABI or format, an image, or absent", async () => {
  const { host } = await startRegistry();
  const reader = new User();
  const gadgetYaml = readFileSync(`${ROOT}/build/gadgets/trace-exec/gadget.yaml`);
  const good = {
    configType: "application/vnd.tracegadget.gadget.v1+yaml",
    config: gadgetYaml,
    object: readFileSync(`${ROOT}/build/gadgets/trace-exec/program.bpf.o`),
  };
  const repository = new Repository(parseReference(`${host}/odd`), { logins: () => [] }, "pull,push");
  const pullWith = async (changes) => {
    const { configType, config, object } = { ...good, ...changes };
    for (const blob of [config, object]) await repository.putBlob(blob);
    const manifest = {
      schemaVersion: 2,
      config: descriptorOf(configType, config),
      layers: [descriptorOf("application/vnd.tracegadget.program.v1+elf", object)],
      annotations: { "dev.tracegadget.architecture": "amd64" },
    };
    await repository.putManifest(Buffer.from(JSON.stringify(manifest)), "latest");
    return outcome(await reader.attempt("gadget", "pull", `${host}/odd`));
  };
  expect(await pullWith({})).toMatch(/^0 /);
  expect(await pullWith({ object: Buffer.alloc(5e6) })).toMatch(
    /^1 .*too large: .* has 5000000 bytes, and the limit is 4194304/,
  );
  expect(await pullWith({ object: readFileSync("/bin/true") })).toMatch(/^1 .*is no BPF object/);
  expect(await pullWith({ config: Buffer.from("abi: 2") })).toMatch(/needs gadget ABI 2.*upgrade/);
  expect(await pullWith({ configType: good.configType.replace("v1", "v2") })).toMatch(
    /newer than this release/,
  );
  expect(await pullWith({ configType: "application/vnd.oci.image.config.v1+json" })).toMatch(/is no gadget/);
  expect(outcome(await reader.attempt("gadget", "pull", `${host}/odd:v9`))).toMatch(/^1 .*has no tag v9/);
});
