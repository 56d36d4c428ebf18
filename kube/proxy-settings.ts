// Interprets HTTPS_PROXY, HTTP_PROXY and NO_PROXY as kubectl does. Node's own support lacks address ranges.
import { BlockList, isIP } from "node:net";

function familyOf(address: string): "ipv4" | "ipv6" {
  return isIP(address) === 6 ? "ipv6" : "ipv4";
}

function isInRange(address: string, range: string): boolean {
  const [network = "", bits] = range.split("/");
  if (!isIP(address) || !isIP(network) || !(Number(bits) <= (isIP(network) === 6 ? 128 : 32))) return false;
  const list = new BlockList();
  list.addSubnet(network, Number(bits), familyOf(network));
  return list.check(address, familyOf(address));
}

function isExempt(host: string, port: string, rule: string): boolean {
  if (rule === "*" || rule === host) return true;
  if (rule.includes("/")) return isInRange(host, rule);
  const [, name = "", onlyPort = port] = /^\*?\[?(.*?)\]?(?::(\d+))?$/.exec(rule) ?? [];
  return (
    name !== "" &&
    onlyPort === port &&
    (host === name || (!isIP(host) && host.endsWith(name.startsWith(".") ? name : `.${name}`)))
  );
}

export function proxyFor(server: string, environment: NodeJS.ProcessEnv): string | undefined {
  const setting = (name: string): string => environment[name] || environment[name.toLowerCase()] || "";
  const url = new URL(server);
  const isPlain = url.protocol === "http:";
  const proxy = setting(isPlain ? "HTTP_PROXY" : "HTTPS_PROXY");
  const rules = ["127.0.0.0/8", "::1", ...setting("NO_PROXY").toLowerCase().split(",")];
  const [host, port] = [url.hostname.replace(/^\[|\]$/g, ""), url.port || (isPlain ? "80" : "443")];
  if (!proxy || host === "localhost" || rules.some((rule) => isExempt(host, port, rule.trim())))
    return undefined;
  return proxy.includes("://") ? proxy : `http://${proxy}`;
}
