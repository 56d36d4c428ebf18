// Runs a docker-credential-NAME program, by the protocol of github.com/docker/docker-credential-helpers.
import { spawnSync } from "node:child_process";
import * as z from "zod";
import { isSystemError, TraceError } from "../base/error.ts";
import { parseJsonAs } from "./content.ts";

const TIMEOUT_MS = 30_000;
const NOT_FOUND = "credentials not found in native keychain";
/** This user name marks the secret as an identity token. */
const TOKEN_USER = "<token>";

// Docker reads these names in any case, and helpers written as scripts rely on that.
const helperAnswer = z
  .record(z.string(), z.unknown())
  .transform((answer) =>
    Object.fromEntries(Object.entries(answer).map(([key, value]) => [key.toLowerCase(), value])),
  )
  .pipe(z.object({ username: z.string().default(""), secret: z.string().default("") }));

/** Returns undefined if the helper has no login for the server. Throws what the helper said if it fails. */
export function askHelper(
  helper: string,
  server: string,
): { username: string; password: string } | { identityToken: string } | undefined {
  const program = `docker-credential-${helper}`;
  const fail = (explanation: string): never => {
    throw new TraceError("failed", `the credential helper ${program} ${explanation}`);
  };
  const { error, status, signal, stdout, stderr } = spawnSync(program, ["get"], {
    input: server,
    timeout: TIMEOUT_MS,
    killSignal: "SIGKILL",
  });
  if (isSystemError(error, "ENOENT")) fail("is not on the PATH");
  if (isSystemError(error, "ETIMEDOUT")) fail(`gave no answer in ${TIMEOUT_MS / 1000} s`);
  // A helper that does not read its input may be gone before the input is written.
  if (error && !isSystemError(error, "EPIPE")) fail(`cannot be run: ${error.message}`);
  const answer = parseJsonAs(helperAnswer, stdout);
  if (status !== 0) {
    // Helpers write their errors to stdout, but it is left out if it holds a login.
    const said = `${answer?.secret ? "" : stdout.toString()} ${stderr.toString()}`
      .replace(/\s+/g, " ")
      .trim();
    if (said.includes(NOT_FOUND)) return undefined;
    fail(`failed: ${said.slice(0, 500) || `it ended with ${status ?? signal}`}`);
  }
  if (!answer) return fail("did not answer with a login in JSON");
  const { username, secret } = answer;
  if (!secret) return undefined;
  return username === TOKEN_USER ? { identityToken: secret } : { username, password: secret };
}
