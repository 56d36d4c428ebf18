import { log } from "../../base/service.ts";
import { contentsOf } from "../../catalogue/package-format.ts";
import { PACKAGES_PATH } from "../../crds/node-report.ts";
import type { AgentPool } from "../agents/agent-pool.ts";
import type { PackagePuller } from "./package-puller.ts";

/** Hands a node's agent the checked packages that its report asks for. */
export async function deliverPackages(
  node: string,
  agents: AgentPool,
  puller: PackagePuller,
): Promise<undefined> {
  const agent = agents.on(node);
  if (!agent?.report) return undefined;
  for (const digest of new Set(Object.values(agent.report.traces).flatMap((it) => it.wantedPackage ?? []))) {
    const found = puller.find(digest);
    if (!found) continue;
    const body = JSON.stringify(contentsOf(found).map((bytes) => bytes.toString("base64")));
    await agents.put(agent, PACKAGES_PATH + digest, body);
    log.debug({ node, digest }, "package delivered");
  }
  return undefined;
}
