// What the operator and the agent share as long-running programs: logs, settings and health.
import { pino } from "pino";
import { messageOf, TraceError } from "./error.ts";
import { Listener } from "./listener.ts";

/** Logs go to stderr, because an agent's stdout carries exported records. */
export const log = pino(
  {
    level: process.env.LOG_LEVEL ?? "info",
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
  },
  process.stderr,
);

const HEALTH_CONNECTIONS = { total: 128, perAddress: 32 };

export function setting(name: string): string {
  const value = process.env[name];
  if (!value) throw new TraceError("invalid", `${name} is not set; the Helm chart sets it`);
  return value;
}

/** The chart moves a port where the usual one may be taken or out of reach. */
export function portSetting(name: string, usual: number): number {
  return Number(process.env[name] || usual);
}

/** Serves /healthz at once and /readyz after `start`, which returns how to stop on SIGTERM. */
export function runService(start: () => Promise<() => Promise<void>>): void {
  let stop: (() => Promise<void>) | undefined;
  const fail = (error: unknown): never => {
    log.fatal({ err: error }, messageOf(error));
    process.exit(1);
  };
  void Listener.plain(HEALTH_CONNECTIONS, (request, response) => {
    const healthy = request.url === "/healthz" || (request.url === "/readyz" && stop !== undefined);
    response.writeHead(healthy ? 200 : 503).end();
  }).listen(portSetting("HEALTH_PORT", 8080));
  process.on("uncaughtException", fail);
  process.once("SIGTERM", () => {
    const stopping = stop?.() ?? Promise.resolve();
    stop = undefined;
    stopping.then(() => process.exit(0), fail);
  });
  start().then((started) => (stop = started), fail);
}
