import { once } from "node:events";
import { createServer } from "node:http";
import { expect, it, onTestFinished } from "vitest";
import { tracePath } from "../../crds/names.ts";
import { KubeClient } from "../../kube/client.ts";
import { Cluster } from "./cluster.ts";

const status = (details) => JSON.stringify({ kind: "Status", reason: "NotFound", message: "gone", details });

it.each([
  ["404 page not found", /not installed/],
  [status({}), /not installed/],
  [status({ name: "gc", kind: "tracegadgets" }), /^gone$/],
])("tells a missing trace from a missing installation, given %s", async (body, message) => {
  const server = createServer((_, response) => response.writeHead(404).end(body)).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close());
  const cluster = new Cluster({ kubeconfig: "/dev/null" });
  cluster.client = async () =>
    new KubeClient({ server: `http://127.0.0.1:${server.address().port}`, options: async () => ({}) });
  await expect(cluster.get(tracePath({ namespace: "shop", name: "gc" }))).rejects.toThrow(message);
});
