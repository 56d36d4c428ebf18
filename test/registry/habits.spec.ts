// A real registry and cosign's real signatures, behind a fake that adds the habits of other registries.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { assemblePackage } from "../../catalogue/package-format.ts";
import { digestOf, INDEX_TYPE } from "../../oci/content.ts";
import { checkSignature, parsePublicKey } from "../../oci/signatures.ts";
import { clientOf, makeChain, startFake } from "../support/fake-http.ts";
import { ROOT, TRACEGADGET } from "../support/paths.ts";
import { run, temporaryFolder } from "../support/programs.ts";
import { makeSigner, startRegistry } from "../support/registry.ts";

const on =
  (pattern, answer) =>
  ({ url }) =>
    pattern.test(url) ? answer : undefined;
const page = (manifests, next) => [
  200,
  { "content-type": INDEX_TYPE, ...(next && { link: `<${next}>; rel="next"` }) },
  JSON.stringify({ schemaVersion: 2, manifests }),
];
const others = (count, fields) =>
  Array.from({ length: count }, (_, n) => ({ digest: digestOf(Buffer.from(`${n}`)), size: 1, ...fields }));
const REFERRERS = /\/referrers\//;
const REFERRERS_TAG = /sha256-\w+$/;

async function publish(answer = () => undefined) {
  const { host } = await startRegistry();
  const front = await startFake(answer, { behind: host });
  const [gadgetYaml, object] = ["gadget.yaml", "program.bpf.o"].map((name) =>
    readFileSync(`${ROOT}/build/gadgets/trace-exec/${name}`),
  );
  const { digest, blobs, documents } = await assemblePackage(gadgetYaml, new Map([["amd64", object]]));
  const client = clientOf(`${front.host}/exec`, {}, "pull,push");
  for (const blob of blobs) await client.putBlob(blob);
  for (const document of documents) await client.putManifest(document);
  return { host, front, digest };
}

/** `check` resolves with the verdict on the signed package, when the fake answers as it is told. */
async function publishSigned(format) {
  const [{ host, front, digest }, signer] = await Promise.all([publish(), makeSigner()]);
  await signer.sign(`${host}/exec@${digest}`, format);
  const key = parsePublicKey(readFileSync(signer.publicKey, "utf8"), "key");
  const check = (answer, access) => {
    Object.assign(front, { answer, requests: [] });
    return checkSignature(clientOf(`${front.host}/exec`, access), digest, [key]).then(
      () => "trusted",
      ({ code, message }) => `${code}: ${message}`,
    );
  };
  return { host, front, digest, check };
}

it("finds a .sig tag whatever the referrers path answers, and calls no outage unsigned", async () => {
  const { check } = await publishSigned("tag");
  const withoutTag = (answer) => (request) => on(/\.sig$/, [404])(request) ?? on(REFERRERS, answer)(request);
  for (const [answer, verdictWithoutTag] of [
    [[400], /it is unsigned/],
    [[405], /it is unsigned/],
    [[406], /it is unsigned/],
    [[501], /it is unsigned/],
    [[200, { "content-type": "text/html" }, "<html>"], /it is unsigned/],
    [[401], /^forbidden: no signature.*not all could be read.*denied access/],
    [[200, { "content-type": INDEX_TYPE }, "{"], /not all could be read.*no OCI index/],
    [[429], /^unavailable: .*429/],
    [[500], /^unavailable: .*500/],
    ["reset", /^unavailable: .*cannot reach/],
  ]) {
    expect(await check(on(REFERRERS, answer))).toBe("trusted");
    expect(await check(withoutTag(answer))).toMatch(verdictWithoutTag);
  }
  for (const path of [/\.sig$/, /\/blobs\//])
    expect(await check(on(path, [503]))).toMatch(/^unavailable: .*503/);
});

it.each(["bundle", "oci-1-1"])(
  "finds cosign's %s signature under the tag, and on any page of the referrers",
  async (format) => {
    const { host, front, digest, check } = await publishSigned(format);
    for (const status of [400, 401, 404, 406, 503])
      expect(await check(on(/\/referrers\/|\.sig$/, [status]))).toBe("trusted");

    const { manifests } = JSON.parse(await clientOf(`${host}/exec`).tagged(digest.replace(":", "-")));
    const withApi = (answer) => (request) =>
      on(REFERRERS_TAG, [404])(request) ??
      (REFERRERS.test(request.url)
        ? answer(Number(request.url.split("?page=")[1] ?? 1), request)
        : undefined);
    const crowd = [
      ...others(300, { artifactType: "application/spdx+json" }),
      ...others(300, {
        artifactType: "application/vnd.dev.sigstore.bundle.v0.3+json",
        annotations: { "dev.sigstore.bundle.predicateType": "https://slsa.dev/provenance/v1" },
      }),
      { digest: `sha512:${"0".repeat(128)}` },
    ];
    const threePages = (n) =>
      n < 3 ? page(crowd, `?page=${n + 1}`) : page([...crowd, ...manifests, ...crowd]);
    expect(await check(withApi(threePages))).toBe("trusted");
    expect(front.requests.filter(({ url }) => url.includes("/manifests/sha256:"))).toHaveLength(1);

    const unlabelled = manifests.map((entry) => ({ ...entry, artifactType: undefined }));
    expect(await check(withApi(() => page([...unlabelled, ...others(3)])))).toBe("trusted");
    expect(await check(withApi((n) => (n === 1 ? page([], "?page=2") : [503])))).toMatch(/^unavailable/);
    expect(await check(withApi(() => page([], "?page=2")))).toMatch(/lead in a circle/);
    expect(await check(withApi((n) => page([], `?page=${n + 1}`)))).toMatch(/more than 64 pages/);

    const elsewhere = await startFake(() => page(manifests));
    const guarded = withApi((_, { headers }) =>
      headers.authorization ? page([], `${elsewhere.url}/more`) : [401, { "www-authenticate": "Basic" }],
    );
    expect(await check(guarded, { logins: () => [{ username: "u", password: "p" }] })).toBe("trusted");
    expect(elsewhere.requests.map(({ headers }) => headers.authorization)).toEqual([undefined]);

    const tooMany = withApi(() => page(others(300)));
    expect(await check((request) => tooMany(request) ?? [404])).toMatch(/only 256 .* are examined/);
  },
);

it("pushes although every other answer is lost, and the plugin pulls with only an intermediate CA", async () => {
  let count = 0;
  const { host, digest } = await publish(async ({ passOn }) => {
    const answer = await passOn();
    return count++ % 2 ? answer : [502];
  });
  const { tls, intermediateFile } = await makeChain();
  const secure = await startFake(() => undefined, { behind: host, tls });
  for (const variable of ["NODE_EXTRA_CA_CERTS", "SSL_CERT_FILE"]) {
    const env = { ...process.env, TRACEGADGET_STORE: temporaryFolder(), [variable]: intermediateFile };
    expect(
      (await run([TRACEGADGET, "gadget", "pull", `${secure.host}/exec@${digest}`], { env })).stderr,
    ).toMatch(/^Pulled/);
  }
});
