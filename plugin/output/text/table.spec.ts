import * as fc from "fast-check";
import stringWidth from "string-width";
import { expect, it } from "vitest";
import { holds } from "../../../test/support/properties.ts";
import { formatValue } from "../common/values.ts";
import { defaultColumns } from "./columns.ts";
import { Table } from "./table.ts";

const SCHEMA = {
  fields: [
    {
      name: "durationNs",
      title: "DURATION",
      unit: "nanoseconds",
      essential: true,
      encoding: { type: "integer" },
    },
    { name: "path", essential: true, encoding: { type: "string" } },
  ],
};
const event = (podName, path) => ({
  time: "2026-01-01T00:00:00.123456789Z",
  k8s: {
    node: "n1",
    namespace: "shop",
    podName,
    containerName: "app",
    owner: { kind: "Deployment", name: "api" },
  },
  proc: { pid: 7, comm: "java" },
  data: { durationNs: 2_140_000, path },
});
const newTable = () => new Table(defaultColumns(SCHEMA, { wide: false, inPods: true }));

it("fits any terminal, with one line an event and no control characters", () =>
  holds(
    fc.property(
      fc.array(fc.string({ unit: "binary", size: "medium" }), { minLength: 1 }),
      fc.integer({ min: 40, max: 200 }),
      (paths, width) => {
        const events = paths.map((path) => event("api-7b66759b46-xcwkd", path));
        const lines = newTable().render(events, width).split("\n").slice(0, -1);
        expect(lines).toHaveLength(paths.length + 1);
        for (const line of lines) {
          expect(stringWidth(line)).toBeLessThanOrEqual(width);
          expect(line).not.toMatch(/\p{Cc}/u);
        }
      },
    ),
  ));

it("aligns columns, also after wide characters", () => {
  const [header, ...rows] = newTable()
    .render([event("api", "/a"), event("接口服务", "/b")], 200)
    .trimEnd()
    .split("\n");
  expect(rows).toHaveLength(2);
  for (const row of rows)
    expect(stringWidth(row.slice(0, row.lastIndexOf("/")))).toBe(header.indexOf("PATH"));
});

it("drops the least useful columns first, and cuts nothing in a pipe", () => {
  const table = newTable();
  const long = `/${"x".repeat(300)}`;
  expect(table.render([event("api-0", long)], 60)).toMatch(/^TIME .*POD .*DURATION +PATH\n.*…/);
  expect(table.hidden).toEqual(expect.arrayContaining(["PID", "COMM", "OWNER"]));
  expect(newTable().render([event("api-0", long)], undefined)).toContain(long);
});

it.each([
  [999, "nanoseconds", "999ns"],
  [999_600, "nanoseconds", "1.00ms"],
  [2_140_000, "nanoseconds", "2.14ms"],
  [75e9, "nanoseconds", "75.0s"],
  [3 * 2 ** 20, "bytes", "3.00MiB"],
  [0o640, "octal", "0640"],
  [null, "bytes", "-"],
  [["echo", "it's", ""], undefined, "echo 'it'\\''s' ''"],
  ["a\udcff\u001b", undefined, "a\\xff\\x1b"],
])("shows %j in %s as %s", (value, unit, text) => expect(formatValue(value, unit)).toBe(text));
