// Chooses among the ways to log in that a kubeconfig's user has, in client-go's order.
import { type Credentials, execLogin, type Login } from "./exec-credentials.ts";
import type { ChosenContext } from "./kubeconfig.ts";
import { inlineOrFile, readBounded, type UserEntry } from "./kubeconfig-file.ts";

function clientCertificate(user: UserEntry): Credentials {
  const cert = inlineOrFile(user["client-certificate-data"], user["client-certificate"])?.toString();
  if (cert === undefined) return {};
  const key = inlineOrFile(user["client-key-data"], user["client-key"])?.toString();
  if (!key) throw new Error("the client certificate has no client-key");
  return { cert, key };
}

/** Reads the file for each request. While it is missing or empty, as during a rotation, the last token stays. */
function tokenLogin({ token, tokenFile }: UserEntry): Login {
  let last = token?.trim();
  return async () => {
    try {
      if (tokenFile) last = readBounded(tokenFile).toString().trim() || last;
    } catch (error) {
      if (!last) throw error;
    }
    if (!last) throw new Error(`the token${tokenFile ? ` in ${tokenFile}` : ""} is empty`);
    return { authorization: `Bearer ${last}` };
  };
}

async function headerLogin({ user, userSource }: ChosenContext): Promise<Login | undefined> {
  const { token, tokenFile, username, password, "auth-provider": provider } = user;
  if (token || tokenFile) return tokenLogin(user);
  if (username) {
    const authorization = `Basic ${Buffer.from(`${username}:${password ?? ""}`).toString("base64")}`;
    return async () => ({ authorization });
  }
  if (!provider || user.exec) return undefined;
  if (provider.name !== "oidc") return (await import("./client-node.ts")).retiredProviderLogin(provider);
  return (await import("./oidc-credentials.ts")).oidcLogin(provider.config ?? {}, userSource);
}

/** A credential plugin runs only if the user has no other credentials. A certificate goes with any header. */
export async function userLogin(context: ChosenContext): Promise<Login> {
  const { user, cluster } = context;
  const header = await headerLogin(context);
  if (user.exec && !header && !user["client-certificate"] && !user["client-certificate-data"])
    return execLogin(user.exec, cluster);
  return async (refused) => ({ ...clientCertificate(user), ...(await header?.(refused)) });
}
