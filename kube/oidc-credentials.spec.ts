// Against a fake provider. test/cluster/logins.spec.ts checks that kubectl makes the same calls.
import { lstatSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { stringify } from "yaml";
import { parseLenientYaml } from "../base/yaml-input.ts";
import { idToken, kubeconfigOf, oidcProvider } from "../test/support/logins.ts";
import { temporaryFolder } from "../test/support/programs.ts";
import { chooseContext } from "./kubeconfig.ts";
import { loginWarnings } from "./user-feedback.ts";
import { userLogin } from "./user-login.ts";

function saved({ user }, format = (config) => stringify(config, { version: "1.1" })) {
  const folder = temporaryFolder();
  const extensions = [{ name: "e", extension: { on: "yes", mode: "0755", count: 3, none: null } }];
  const config = kubeconfigOf(
    { server: "https://c.invalid", "certificate-authority": "ca.crt", extensions },
    user,
  );
  writeFileSync(`${folder}/real`, format(config), { mode: 0o640 });
  symlinkSync("real", `${folder}/link`);
  return { folder, config, logIn: () => userLogin(chooseContext({ kubeconfig: `${folder}/link` })) };
}

it.each([
  ["YAML", undefined, (bytes) => parseLenientYaml(bytes, "")],
  ["JSON", JSON.stringify, JSON.parse],
])("refreshes once, and changes only the tokens in a %s file", async (_name, format, parse) => {
  const provider = await oidcProvider();
  const { folder, config, logIn } = saved(provider, format);
  const login = await logIn();
  const authorization = `Bearer ${idToken("n1", 4e9)}`;
  expect(await Promise.all([login(), login()])).toEqual([{ authorization }, { authorization }]);
  expect([await (await logIn())(), provider.refreshes]).toEqual([{ authorization }, 1]);

  Object.assign(provider.user["auth-provider"].config, {
    "id-token": idToken("n1", 4e9),
    "refresh-token": "r1",
  });
  expect(parse(readFileSync(`${folder}/real`))).toEqual(config);
  expect([readdirSync(folder), lstatSync(`${folder}/link`).isSymbolicLink()]).toEqual([
    ["link", "real"],
    true,
  ]);
  expect(statSync(`${folder}/real`).mode & 0o777).toBe(0o640);
});

it("takes the refresh token that another command has saved meanwhile", async () => {
  const provider = await oidcProvider((count) => idToken(`n${count}`, 1));
  const { logIn } = saved(provider);
  const [first, second] = [await logIn(), await logIn()];
  for (const login of [first, second, first]) await login();
  expect(provider.refreshes).toBe(3);
});

it("goes on with a warning while the kubeconfig is locked, and leaves the lock alone", async () => {
  const provider = await oidcProvider((count) => idToken(`n${count}`, count > 1 ? 4e9 : 1));
  const { folder, logIn } = saved(provider);
  writeFileSync(`${folder}/link.lock`, "");
  const warnings = [];
  onTestFinished(loginWarnings.listen((message) => warnings.push(message)));
  const login = await logIn();
  await login();
  // The file still has the refresh token that has just been used up.
  expect(await login()).toEqual({ authorization: `Bearer ${idToken("n2", 4e9)}` });
  expect(warnings).toEqual(Array(2).fill(expect.stringContaining("link.lock exists")));
});

it.each([
  [
    { "refresh-token": "revoked" },
    /did not refresh the oidc id-token: HTTP 400: invalid_grant; log in again/,
  ],
  [{ "refresh-token": "" }, /has expired, and a new one needs refresh-token/],
  [{ "idp-certificate-authority-data": "" }, /did not refresh the oidc id-token: .*certificate/],
])("explains a failure with %j", async (change, message) => {
  const provider = await oidcProvider();
  Object.assign(provider.user["auth-provider"].config, change);
  await expect((await saved(provider).logIn())()).rejects.toThrow(message);
});
