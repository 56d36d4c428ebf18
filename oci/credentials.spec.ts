import { writeFileSync } from "node:fs";
import { afterEach, expect, it, vi } from "vitest";
import { temporaryFolder } from "../test/support/programs.ts";
import { loginsInSecrets, userLogins } from "./credentials.ts";
import { parseReference } from "./reference.ts";

const HUB = "https://index.docker.io/v1/";
const stored = (password) => ({ auth: btoa(`u:${password}`) });
/** A fake helper whose password is the name that it was asked about. */
const ECHOES = `printf '{"Username":"u","Secret":"%s"}' "$(cat)"`;

afterEach(() => vi.unstubAllEnvs());

function find(config, { name = "r.example/team/g", helper = ECHOES, env = {} } = {}) {
  const folder = temporaryFolder();
  writeFileSync(`${folder}/config.json`, JSON.stringify(config));
  writeFileSync(`${folder}/docker-credential-fake`, `#!/bin/sh\n${helper}`, { mode: 0o755 });
  const cleared = {
    REGISTRY_AUTH_FILE: "",
    DOCKER_AUTH_CONFIG: "",
    XDG_RUNTIME_DIR: "",
    XDG_CONFIG_HOME: folder,
  };
  const variables = { ...cleared, DOCKER_CONFIG: folder, PATH: `${folder}:${process.env.PATH}`, ...env };
  for (const [variable, value] of Object.entries(variables)) vi.stubEnv(variable, value);
  const warnings = [];
  const [login] = userLogins(parseReference(name), (message) => warnings.push(message));
  return { ...login, warnings };
}

it.each([
  ["r.example", "r.example/g", true],
  ["https://R.example/v2/", "r.example/g", true],
  ["https://r.example/artifactory/", "r.example/g", true],
  ["r.example/team", "r.example/team/g", true],
  ["r.example/team", "r.example/teams/g", false],
  ["r.example/v2x", "r.example/g", false],
  ["r.example", "r.example:5000/g", false],
  ["r.example", "r.example.evil.test/g", false],
  ["[::1]:5000", "[::1]:5000/g", true],
  ["*.example", "r.example/g", true],
  ["*.example", "a.r.example/g", false],
  ["r.example.*", "r.example:5000/g", false],
  [HUB, "docker.io/u/g", true],
  [HUB, "index.docker.io/u/g", true],
  ["docker.io", "registry-1.docker.io/u/g", true],
  ["index.docker.io", "docker.io/u/g", true],
  [`${HUB}refresh-token`, "docker.io/u/g", false],
])("the key %s fits %s: %s", (key, name, fits) => {
  expect(find({ auths: { [key]: stored("p") } }, { name }).password).toBe(fits ? "p" : undefined);
});

it("takes the closest entry that holds a login, and tokens too", () => {
  const auths = {
    "r.example": stored("far"),
    "r.example/team": stored("near"),
    "r.example/team/g": {},
    x: null,
  };
  expect(find({ auths, credHelpers: null }).password).toBe("near");
  expect(find({ auths: { "r.example": { ...stored(""), identitytoken: "i" } } }).identityToken).toBe("i");
  expect(find({ auths: { "r.example": { registrytoken: "r" } } }).registryToken).toBe("r");
});

it("puts the environment before a helper, and a helper before the file", () => {
  const auths = { "r.example": stored("stale") };
  expect(find({ auths, credsStore: "fake" }).password).toBe("r.example");
  expect(find({ auths, credsStore: "absent", credHelpers: { "r.example": "fake" } }).password).toBe(
    "r.example",
  );
  expect(find({ auths, credsStore: "fake", credHelpers: { "r.example": "" } }).password).toBe("stale");
  const env = { DOCKER_AUTH_CONFIG: JSON.stringify({ auths: { "r.example": stored("ci") } }) };
  expect(find({ auths, credsStore: "fake" }, { env }).password).toBe("ci");
});

it("asks a helper about Docker Hub by Docker's name for it", () => {
  for (const config of [
    { credsStore: "fake" },
    { credHelpers: { [HUB]: "fake" } },
    { credHelpers: { "docker.io": "fake" } },
  ])
    expect(find(config, { name: "docker.io/u/g" }).password).toBe(HUB);
});

it.each([
  [`echo '{"username":"<token>","secret":"i"}'`, { identityToken: "i", warnings: [] }],
  ["echo credentials not found in native keychain; exit 1", { warnings: [] }],
  [
    "echo expired; echo log in again >&2; exit 1",
    { warnings: [expect.stringMatching(/fake failed: expired log in again$/)] },
  ],
  [`echo '{"Secret":"hush"}'; exit 3`, { warnings: [expect.stringMatching(/failed: it ended with 3$/)] }],
  ["echo hush", { warnings: [expect.stringMatching(/did not answer with a login in JSON$/)] }],
])("understands a helper that runs %s", (helper, expected) => {
  expect(find({ credsStore: "fake" }, { helper })).toEqual(expected);
});

it("names a helper that is not installed", () => {
  expect(find({ credsStore: "absent" }).warnings).toEqual([
    expect.stringMatching(/absent is not on the PATH/),
  ]);
});

it("takes every fitting login from pull secrets, and runs no helper", () => {
  const folder = temporaryFolder();
  const paths = ["old", "new"].map((name) => {
    writeFileSync(
      `${folder}/${name}`,
      JSON.stringify({ credsStore: "absent", auths: { "r.example": stored(name) } }),
    );
    return `${folder}/${name}`;
  });
  expect(loginsInSecrets(paths, parseReference("r.example/g")).map(({ password }) => password)).toEqual([
    "old",
    "new",
  ]);
});
