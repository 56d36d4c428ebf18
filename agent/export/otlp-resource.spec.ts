import * as fc from "fast-check";
import { expect, it, vi } from "vitest";
import { log } from "../../base/service.ts";
import { holds } from "../../test/support/properties.ts";
import { resourceAttributes, resourceKey, resourceSettings } from "./otlp-resource.ts";

const DIGEST = `sha256:${"a".repeat(64)}`;
const fromVariable = (list) => resourceSettings({}, { OTEL_RESOURCE_ATTRIBUTES: list }).attributes;

it.each([
  ["nginx", "nginx", ["latest"], undefined],
  ["nginx:1.27", "nginx", ["1.27"], undefined],
  ["localhost:5000/a/b", "localhost:5000/a/b", ["latest"], undefined],
  ["[::1]:5000/b:v1", "[::1]:5000/b", ["v1"], undefined],
  [`r.test:443/b@${DIGEST}`, "r.test:443/b", undefined, [`r.test:443/b@${DIGEST}`]],
  [`r.test/b:v1@${DIGEST}`, "r.test/b", ["v1"], [`r.test/b@${DIGEST}`]],
  ["r.test/b:v1@sha256:aa…", "r.test/b", undefined, undefined],
  [undefined, undefined, undefined, undefined],
])("splits the image %s", (image, ...expected) => {
  const found = resourceAttributes({ runtime: { image } }, { attributes: {} });
  expect(["name", "tags", "repo_digests"].map((part) => found[`container.image.${part}`])).toEqual(expected);
});

it("keeps a container's two images apart", () => {
  expect(resourceKey({ runtime: { image: "a:1" } })).not.toBe(resourceKey({ runtime: { image: "a:2" } }));
});

it("reads back any attributes that were percent-encoded", () =>
  holds(
    fc.property(
      fc.dictionary(fc.string({ unit: "binary", minLength: 1 }), fc.string({ unit: "binary" })),
      (attributes) => {
        const list = Object.entries(attributes).map((pair) => pair.map(encodeURIComponent).join(" = "));
        expect(fromVariable(list.join(", "))).toEqual(attributes);
      },
    ),
  ));

it("reports the bad entries of OTEL_RESOURCE_ATTRIBUTES, and keeps the others", () => {
  const warn = vi.spyOn(log, "warn");
  expect(fromVariable("a=1,stray,=2,b=x=y+z,c=100%,a=3,d=,")).toEqual({
    a: "3",
    b: "x=y+z",
    c: "100%",
    d: "",
  });
  expect(warn.mock.calls.map(([text]) => /"(.*)"/.exec(text)[1])).toEqual(["stray", "=2", "100%"]);
});

it.each([
  [{}, "api", "tracegadget"],
  [{ OTEL_RESOURCE_ATTRIBUTES: "service.name=listed", OTEL_SERVICE_NAME: " " }, "api", "listed"],
  [{ OTEL_RESOURCE_ATTRIBUTES: "service.name=listed", OTEL_SERVICE_NAME: "named" }, "named", "named"],
])("names the service of a pod and of a node under %j", (env, ...expected) => {
  const origins = [{ k8s: { podName: "api-0", owner: { name: "api" } } }, { host: { node: "n1" } }];
  const settings = resourceSettings({}, env);
  expect(origins.map((origin) => resourceAttributes(origin, settings)["service.name"])).toEqual(expected);
});
