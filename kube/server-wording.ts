// The only code that reads the API server's messages. In these cases the server gives no structured field.
// If Kubernetes rewords a message, the user sees the server's longer text and nothing else changes.

/** Removes the prefix that the API server puts before an admission webhook's own refusal. */
export function withoutWebhookPrefix(message: string): string {
  return message.replace(/^admission webhook .*? denied the request: /, "");
}

/** Whether the API server failed to reach a Service because no pod is ready behind it. */
export function saysNoEndpoints(message: string): boolean {
  return /no endpoints available|have no addresses/.test(message);
}

/** Removes addresses and ports, so that failures to reach different pods of one Service compare as equal. */
export function withoutAddresses(message: string): string {
  return message.replace(/\d+/g, "");
}

/** Whether Pod Security admission refused a pod. */
export function saysPodSecurity(message: string): boolean {
  return message.includes("violates PodSecurity");
}

/** Whether the scheduler found no room for a pod on its node. */
export function saysNodeFull(message: string): boolean {
  return /Insufficient (cpu|memory)|Too many pods/.test(message);
}
