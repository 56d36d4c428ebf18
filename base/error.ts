export type ErrorCode =
  /** The user's input is wrong; trying again cannot help. */
  | "invalid"
  /** The kernel, a runtime or a file lacks something that we need. */
  | "unsupported"
  | "forbidden"
  | "not-found"
  | "conflict"
  /** A watch's resource version is too old. */
  | "expired"
  /** A peer cannot be reached now, but may be later. */
  | "unavailable"
  /** A file or message does not follow its format. */
  | "malformed"
  | "failed";

/** An error whose message is fit to show to the user. */
export class TraceError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is TraceError {
  return error instanceof TraceError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** True for an error from Node's file or process calls with one of these names, such as ENOENT. */
export function isSystemError(error: unknown, ...names: string[]): boolean {
  return error instanceof Error && "code" in error && names.includes(String(error.code));
}
