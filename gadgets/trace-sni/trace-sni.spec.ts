import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { PRIVATE_NETWORK, traceCommand, tracePython } from "../../test/support/local-tracing.ts";
import { ROOT } from "../../test/support/paths.ts";

const HELLOS = [`${ROOT}/test/workloads/socket_batches.py`, `${import.meta.dirname}/hellos.py`]
  .map((path) => readFileSync(path, "utf8"))
  .join("");

it("gives the name of each hello once, however it is made and sent", async () => {
  const script = `${HELLOS}calls(); shapes(); after_plain_text(); random_splits(); no_hellos()`;
  const { data } = await tracePython("trace-sni", script, { wrapper: PRIVATE_NETWORK });
  const names = [
    ...["short-write", "vector", "message", "batch", "bytewise", "multipath", "fast-open"],
    ...[Array(4).fill("a".repeat(62)).join("."), null, null, "tiny-records", "late", "odd\0é", "retried"],
    ...["starttls", "postgresql", "tunnel", "proxy-1", "proxy-2", "after-false-start"],
    ...Array.from({ length: 60 }, (_, number) => String(number)),
  ];
  expect(data).toEqual(
    names.map((serverName) => ({ serverName, peerAddress: "::1", peerPort: 443, peerName: null })),
  );
});

it("counts a hello whose name it cannot read", async () => {
  const command = [...PRIVATE_NETWORK, "/usr/bin/python3", "-S", "-c", `${HELLOS}undecodable()`];
  const { events, lost } = await traceCommand("trace-sni", command);
  expect(events.map(({ data }) => data.serverName)).toEqual(["after-alert", "cut-after-name"]);
  expect(lost).toBe(3);
});
