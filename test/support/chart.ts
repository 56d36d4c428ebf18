// The chart as Helm renders it.
import { parseAllDocuments } from "yaml";
import { helm, SYSTEM_NAMESPACE } from "./cluster.ts";

export async function manifests(values = {}, ...flags) {
  const settings = Object.entries(values).flatMap(([key, value]) => [
    "--set-json",
    `${key}=${JSON.stringify(value)}`,
  ]);
  const command = ["template", "tracegadget", "charts/tracegadget", "-n", SYSTEM_NAMESPACE];
  return (await helm([...command, ...settings, ...flags])).stdout;
}

export async function objects(values, ...flags) {
  const documents = parseAllDocuments(await manifests(values, ...flags));
  return documents.map((document) => document.toJS()).filter(Boolean);
}

/** The pod templates of the three components. The agents' is in the operator's environment. */
export async function podTemplates(values, ...flags) {
  const all = await objects(values, ...flags);
  const [operator, watchdog] = ["operator", "watchdog"].map(
    (name) =>
      all.find(({ kind, metadata }) => kind === "Deployment" && metadata.name === `tracegadget-${name}`)?.spec
        .template,
  );
  const { value } = operator.spec.containers[0].env.find(({ name }) => name === "AGENT_POD_TEMPLATE");
  return { operator, watchdog, agent: JSON.parse(value) };
}
