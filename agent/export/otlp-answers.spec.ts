// test/consumers/otlp.spec.ts has the answers of a real collector. These are those of proxies and broken servers.
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { holds } from "../../test/support/properties.ts";
import { retryDelayMs, TooLarge } from "./delivery.ts";
import { errorFor, readAnswer } from "./otlp-answers.ts";

async function errorOf(status, body = "", headers = {}, secrets = []) {
  const answer = { status, headers, body: Buffer.from(body) };
  return errorFor(answer, await readAnswer(answer), secrets);
}

it("tries again after exactly the statuses that the specification lists, and splits after 413", async () => {
  const statuses = Array.from({ length: 400 }, (_, index) => 200 + index);
  const errors = await Promise.all(statuses.map((status) => errorOf(status, "<html>")));
  const where = (test) => statuses.filter((_, index) => test(errors[index]));
  expect(where((error) => error?.code === "unavailable")).toEqual([429, 502, 503, 504]);
  expect(where((error) => error instanceof TooLarge)).toEqual([413]);
  expect(where((error) => !error)).toEqual(statuses.slice(0, 100));
});

it("waits as Retry-After says, for up to a minute, and never less than the backoff", async () => {
  const delayMs = async (header, failures = 1) =>
    retryDelayMs(await errorOf(503, "", { "retry-after": header }), failures);
  expect([
    await delayMs("7"),
    await delayMs("86400"),
    await delayMs("Fri, 01 Jan 2100 00:00:00 GMT"),
  ]).toEqual([7000, 60_000, 60_000]);
  for (const header of ["0", "soon", undefined]) {
    expect(await delayMs(header)).toBeGreaterThanOrEqual(200);
    expect(await delayMs(header, 5000)).toBeLessThanOrEqual(5000);
  }
});

it.each([
  ['{"partialSuccess":{"rejectedLogRecords":3}}', 3],
  ['{"partial_success":{"rejected_data_points":"4","error_message":"x"}}', 4],
  ['{"partialSuccess":{"errorMessage":"a warning about \\"rejectedLogRecords\\": 5"}}', undefined],
  ['{"partialSuccess":{"rejectedLogRecords":"-1"}}', undefined],
  ["null", undefined],
])("counts the rejected items in %s", async (body, count) => {
  expect((await errorOf(200, body))?.count).toBe(count);
});

it("shows tenants neither credentials, nor the address, nor a page that is not OTLP", async () => {
  const body = JSON.stringify({ message: `s3cret is over its quota at otel.internal${"!".repeat(999)}` });
  const messageOf = async (...answer) =>
    (await errorOf(...answer, {}, ["Bearer s3cret", "otel.internal", ""])).message;
  expect(await messageOf(429, body)).toMatch(
    /^it answers with HTTP 429 \(\*{3} is over its quota at \*{3}!{1,300}…\)$/,
  );
  expect(await messageOf(401, body)).toBe("it answers with HTTP 401; check the destination's headersSecret");
  expect(await messageOf(502, "<p>upstream 10.0.0.1</p>")).toBe("it answers with HTTP 502");
});

it("lets the status decide, whatever bytes claim to be protobuf", () =>
  holds(
    fc.asyncProperty(fc.uint8Array({ max: 20 }), async (body) => {
      const headers = { "content-type": "application/x-protobuf" };
      expect((await errorOf(503, body, headers)).code).toBe("unavailable");
      expect((await errorOf(200, body, headers))?.count ?? 1).toBeGreaterThanOrEqual(1);
    }),
  ));
