// The gateway's two listeners: the aggregated API with admission, and the loopback for port-forwards.
import type { Server } from "node:http";
import type { Socket } from "node:net";
import type { SecureContextOptions } from "node:tls";
import { TraceError } from "../../base/error.ts";
import { type Handler, Listener } from "../../base/listener.ts";
import { sleep } from "../../base/timing.ts";
import { LOOPBACK_PORT } from "../../crds/names.ts";
import type { ClusterView } from "../cluster-view.ts";
import { GATEWAY_PORT } from "../names.ts";
import { identityIn } from "../tls/identity.ts";
import { authorize, frontProxyAuthority, identifyCaller } from "./caller.ts";
import { clientAnchors } from "./client-anchors.ts";
import { warnOfOverload } from "./overload.ts";
import { hasToken, MISSING_TOKEN } from "./port-forward-token.ts";
import { type Door, type Gateway, respond, upgrade } from "./routes.ts";

/** A stream stops counting against these limits once its caller is authorised. */
const CONNECTIONS = { total: 512, perAddress: 128 };

function open<Kind extends Server>(door: Door, create: (handler: Handler) => Listener<Kind>): Listener<Kind> {
  const listener = create((request, response) => void respond(door, request, response));
  listener.evicted.listen((address) => warnOfOverload("connections", address));
  listener.server.on("upgrade", (request, connection: Socket, head) =>
    upgrade(door, { request, connection, head }, () => listener.exempt(connection)),
  );
  return listener;
}

function secureContext({ operatorSecret, frontProxy }: ClusterView): SecureContextOptions | undefined {
  const identity = identityIn(operatorSecret.current);
  return (
    identity && {
      cert: identity.cert,
      key: identity.key,
      ca: clientAnchors(frontProxyAuthority(frontProxy.current)),
    }
  );
}

/** Resolves once listening, which waits for the leader to issue the certificate. */
export async function serveGateway(gateway: Gateway, port = GATEWAY_PORT, host?: string): Promise<Server> {
  const { client, view } = gateway;
  while (!secureContext(view)) await sleep(50);
  const door: Door = {
    ...gateway,
    doorkeeper(request) {
      const caller = identifyCaller(request, view.frontProxy.current);
      return { user: caller.user, check: (right) => authorize(client, caller, right) };
    },
  };
  // Admission requests carry no certificate, so each route checks for itself.
  const options = { ...secureContext(view), requestCert: true, rejectUnauthorized: false };
  const listener = open(door, (handler) => Listener.secure(options, CONNECTIONS, handler));
  const reload = (): void => {
    const context = secureContext(view);
    if (context) listener.server.setSecureContext(context);
  };
  view.operatorSecret.changed.listen(reload);
  view.frontProxy.changed.listen(reload);
  await listener.listen(port, host);
  return listener.server;
}

/**
 * Serves the gateway on loopback. Only a port-forward can reach it, and the API server authorises and audits
 * those.
 */
export async function serveLoopback(
  gateway: Gateway,
  { needsToken }: { needsToken: boolean },
): Promise<void> {
  const door: Door = {
    ...gateway,
    doorkeeper(request) {
      const isAdmitted = (): boolean =>
        !needsToken || hasToken(request, gateway.view.portForwardSecret.current);
      if (!isAdmitted()) throw MISSING_TOKEN;
      const check = async (): Promise<void> => {
        if (!isAdmitted()) throw new TraceError("forbidden", "the token for port-forwards has been replaced");
      };
      return { user: undefined, check };
    },
  };
  await open(door, (handler) => Listener.plain(CONNECTIONS, handler)).listen(LOOPBACK_PORT, "127.0.0.1");
}
