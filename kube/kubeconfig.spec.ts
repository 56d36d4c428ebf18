import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { temporaryFolder } from "../test/support/programs.ts";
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
  });
});

it("names a context that is not there", () => {
  expect(() => chooseContext({ context: "prodution" }, twoFiles().listed)).toThrow(
    /did you mean "production"/,
  );
});
