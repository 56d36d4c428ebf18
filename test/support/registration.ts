// The gateway's APIService, and what it does to the rest of the cluster.
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { expect } from "vitest";
import { kubectl, REGISTRATION, tryKubectl } from "./cluster.ts";
import { eventually, temporaryFolder } from "./programs.ts";

export const isRegistered = async () =>
  (await kubectl(["get", "--ignore-not-found", "-o", "name", REGISTRATION])) !== "";

/** The API server removes a registration's route some time after the object, and answers 503 until then. */
export const untilRouteIsGone = () =>
  eventually(async () => {
    const { stderr } = await tryKubectl(["get", "--raw", "/apis/stream.tracegadget.dev/v1alpha1"]);
    expect(stderr).toContain("NotFound");
  });

export async function expectNamespacesToGo() {
  const name = `test-${randomBytes(4).toString("hex")}`;
  await kubectl(["create", "namespace", name]);
  expect((await tryKubectl(["delete", "namespace", name, "--timeout=150s"])).code).toBe(0);
}

/** A service account with `edit` in its own namespace. Gives its name, and the flags with which to be it. */
export async function tenantOf(shop) {
  const account = `--serviceaccount=${shop.name}:default`;
  await shop.kubectl(["create", "rolebinding", "tenant", "--clusterrole=edit", account]);
  const token = (await shop.kubectl(["create", "token", "default"])).trim();
  const config = JSON.parse(await kubectl(["config", "view", "--flatten", "--minify", "-o", "json"]));
  const path = `${temporaryFolder()}/config`;
  writeFileSync(
    path,
    JSON.stringify({ ...config, users: [{ name: config.users[0].name, user: { token } }] }),
  );
  return { account, token, flags: ["--kubeconfig", path] };
}
