import { readFileSync } from "node:fs";
import { expect, it, onTestFinished, vi } from "vitest";
import { assemblePackage, contentsOf } from "../../catalogue/package-format.ts";
import { packagePolicy } from "../../catalogue/package-policy.ts";
import { digestOf } from "../../oci/content.ts";
import { makeChain, startFake } from "../../test/support/fake-http.ts";
import { ROOT } from "../../test/support/paths.ts";
import { PackagePuller } from "./package-puller.ts";

/** Returns a function that lets a trace start a pull if one is due, and resolves with the result. */
function pullerFor({ host }, values = {}) {
  const puller = new PackagePuller(
    packagePolicy(JSON.stringify({ allow: [{ repository: "*", unsigned: true }], ...values })),
  );
  return async (uid) => {
    const follow = () => puller.follow({ metadata: { uid }, spec: {} }, `${host}/g:v1`);
    await new Promise((resolve) => {
      puller.changed.listen(resolve);
      follow();
    });
    return follow();
  };
}

it("pulls with only an intermediate CA, and fetches each part once", async () => {
  const [gadgetYaml, object] = ["gadget.yaml", "program.bpf.o"].map((name) =>
    readFileSync(`${ROOT}/build/gadgets/trace-exec/${name}`),
  );
  const built = await assemblePackage(gadgetYaml, new Map([["amd64", object]]));
  const { tls, intermediate } = await makeChain();
  const registry = await startFake(
    ({ url }) => [
      200,
      {},
      contentsOf(built).find((bytes) => url.replace(/v1$/, built.digest).endsWith(digestOf(bytes))),
    ],
    { tls },
  );
  expect(await pullerFor(registry, { certificateAuthority: intermediate })("a")).toMatchObject({
    package: { digest: built.digest },
  });
  expect(registry.requests).toHaveLength(contentsOf(built).length);
  expect((await pullerFor(registry)("a")).message).toMatch(/packages\.certificateAuthority/);
});

it.each([
  ["120", 120],
  ["86400", 600],
])("after Retry-After: %s no trace calls that repository for %i s", async (header, seconds) => {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => vi.useRealTimers());
  const registry = await startFake(() => [429, { "retry-after": header }]);
  const pull = pullerFor(registry);
  await pull("a");
  vi.setSystemTime(Date.now() + (seconds - 20) * 1000);
  for (const uid of ["a", "b"])
    expect(await pull(uid)).toMatchObject({
      transient: true,
      message: expect.stringMatching(/asks to wait/),
    });
  expect(registry.requests).toHaveLength(1);
  vi.setSystemTime(Date.now() + 20_000);
  await pull("a");
  expect(registry.requests).toHaveLength(2);
});
