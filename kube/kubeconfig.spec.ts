import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { temporaryFolder } from "../test/support/programs.ts";
import { podAccount } from "./in-cluster.ts";
import { chooseContext } from "./kubeconfig.ts";

function twoFiles() {
  const folder = temporaryFolder();
  const write = (name) => {
    const config = {
      "current-context": name,
      contexts: [{ name, context: { cluster: name, user: "me", namespace: `${name}-namespace` } }],
      clusters: [{ name, cluster: { server: `https://${name}.invalid`, "certificate-authority": "ca.crt" } }],
      users: [{ name: "me", user: { token: name } }],
    };
    writeFileSync(`${folder}/${name}`, JSON.stringify(config));
    return `${folder}/${name}`;
  };
  return { folder, listed: [`${folder}/absent`, write("staging"), write("production")].join(":") };
}

it("lets the first file win, and reads its paths from its own folder", () => {
  const { folder, listed } = twoFiles();
  expect(chooseContext({}, listed)).toEqual({
    cluster: { server: "https://staging.invalid", "certificate-authority": `${folder}/ca.crt` },
    user: { token: "staging" },
    namespace: "staging-namespace",
    userSource: { path: `${folder}/staging`, name: "me" },
  });
});

it("lets flags override the files", () => {
  const flags = {
    context: "production",
    namespace: "shop",
    token: "mine",
    insecureSkipTlsVerify: true,
    asGroup: ["a"],
  };
  expect(chooseContext(flags, twoFiles().listed)).toEqual({
    cluster: { server: "https://production.invalid", "insecure-skip-tls-verify": true },
    user: { token: "mine", "as-groups": ["a"] },
    namespace: "shop",
    userSource: expect.anything(),
  });
});

it("names a context that is not there", () => {
  expect(() => chooseContext({ context: "prodution" }, twoFiles().listed)).toThrow(
    /did you mean "production"/,
  );
});

function fileWith(text) {
  const kubeconfig = `${temporaryFolder()}/config`;
  writeFileSync(kubeconfig, text);
  return { kubeconfig };
}

const CONTEXT = "current-context: x\ncontexts: [{name: x, context: {cluster: c, user: u}}]\n";
const CLUSTER = 'clusters: [{name: c, cluster: {server: "https://c.invalid"}}]\n';

it.each([
  ["just text", /the kubeconfig .*config: .*expected object/],
  ["clusters: {c: 1}", /config: clusters: .*expected array/],
  [`${CONTEXT}clusters: [{name: c, cluster: null}]`, /config: cluster "c" has no server/],
  [`${CONTEXT}${CLUSTER}`, /unknown kubeconfig user "u"/],
  [
    `${CONTEXT}${CLUSTER}users: [{name: u, user: {exec: {args: [a]}}}]`,
    /user "u": exec.command: is required/,
  ],
])("says what is wrong with %j", (text, message) => {
  expect(() => chooseContext(fileWith(text))).toThrow(message);
});

it.each([
  ["/dev/zero", /larger than 64 MiB/],
  ["/", /cannot read \/: EISDIR/],
])("refuses %s as a kubeconfig", (kubeconfig, message) => {
  expect(() => chooseContext({ kubeconfig })).toThrow(message);
});

it("uses a pod's service account only if no cluster is configured, and its namespace only if none is", () => {
  const folder = temporaryFolder();
  const environment = { KUBERNETES_SERVICE_HOST: "::1", KUBERNETES_SERVICE_PORT: "443" };
  expect(podAccount(environment, folder)).toBeUndefined();
  for (const name of ["token", "ca.crt", "namespace"]) writeFileSync(`${folder}/${name}`, "jobs\n");
  const pod = podAccount(environment, folder);
  expect(chooseContext({ as: "other" }, "/absent", pod)).toEqual({
    cluster: { server: "https://[::1]:443", "certificate-authority": `${folder}/ca.crt` },
    user: { tokenFile: `${folder}/token`, as: "other" },
    namespace: "jobs",
  });
  // The pod's token must not go to a server that the user names.
  expect(chooseContext({ server: "https://c.invalid" }, "/absent", pod).user).toEqual({});
  expect(chooseContext({}, twoFiles().listed, pod)).toMatchObject({
    user: { token: "staging" },
    namespace: "staging-namespace",
  });
  expect(podAccount({ ...environment, POD_NAMESPACE: "given" }, folder).namespace).toBe("given");
  expect(podAccount({}, folder)).toBeUndefined();
});
