// A program of its own, which withdraws the gateway's registration when no operator is left to do so.
// It reads nothing that a tenant writes and holds no state, so what ends the operator does not end it.
import type { V1Namespace } from "@kubernetes/client-node";
import { hasCode, messageOf } from "../../base/error.ts";
import { log, runService, setting } from "../../base/service.ts";
import { sleep } from "../../base/timing.ts";
import { inClusterClient } from "../../kube/in-cluster.ts";
import { ApiService, NAMESPACE_DELETED, POLL_MS } from "./api-service.ts";

function warn(error: unknown): void {
  if (!hasCode(error, "conflict")) log.warn(`cannot check the gateway's registration: ${messageOf(error)}`);
}

runService(async () => {
  const namespace = setting("POD_NAMESPACE");
  const client = inClusterClient();
  const service = new ApiService(client, namespace);
  const { promise: inContact, resolve } = Promise.withResolvers<unknown>();
  const watch = async (): Promise<never> => {
    for (;;) {
      await service.review().then(resolve, warn);
      await sleep(POLL_MS);
    }
  };
  void watch();
  // An upgrade keeps the former watchdog until this one has shown that it can do the job.
  await inContact;
  log.info("watchdog started");

  // Nobody may come after us, so there is no grace now.
  const leave = async (): Promise<void> => {
    if (!(await service.review(0))) return;
    const { metadata } = await client.get<V1Namespace>(`/api/v1/namespaces/${namespace}`);
    if (metadata?.deletionTimestamp) await service.withdraw(NAMESPACE_DELETED);
  };
  return () => leave().catch(warn);
});
