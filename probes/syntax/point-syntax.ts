// The head of a specifier, such as p:c:malloc, t:sched:sched_switch or u:python:gc__start.
import { SourceError } from "../source-error.ts";
import type { ProbePoint } from "../specifier.ts";

const SYSCALL = /^(?:sys_|SyS_|__x64_sys_|__arm64_sys_)(\w+)$/;
const KINDS = "p (function entry), r (return), t (tracepoint) or u (USDT)";

/** Matches a specifier's head. Parentheses end it, except around a Go method's receiver, as in main.(*Cart).Add. */
export function headPattern(enders: string): RegExp {
  return new RegExp(`(?:\\.\\(\\*[^\\s()]+\\)\\.|[^\\s(${enders}])*`, "y");
}

/** Go's names also hold a package's path, a receiver and type arguments. Rust's hold pairs of dots. */
const USER_FUNCTION = /^[\w$][\w.$/%~*(),[\]-]{0,1000}$/;

function checkName(name: string, at: number, what: string): string {
  if (!/^[\w.$-]{1,200}$/.test(name) || name.includes(".."))
    throw new SourceError(at, `expected ${what}'s name`);
  return name;
}

export function functionPoint(library: string, written: string, at: number, atReturn: boolean): ProbePoint {
  const [, bare = written, offsetText] = /^(.*)\+(0x[\da-f]{1,6}|\d{1,7})$/i.exec(written) ?? [];
  const isUserName = library !== "" && USER_FUNCTION.test(bare) && !/(?<!\()\*/.test(bare);
  const name = isUserName ? bare : checkName(bare, at, "a function");
  if (/^\[?(?:linux-)?vdso\b/.test(library))
    throw new SourceError(at, "the vDSO is no file, so no probe can go there; try the C library's function");
  const offset = Number(offsetText ?? 0);
  if (library && (offset > 0 || /^\d/.test(name))) {
    throw new SourceError(
      at,
      "a probe that is not at a function's start may split an instruction and crash the process; name a function or a USDT probe",
    );
  }
  if (library) return { kind: "user-function", library, name, atReturn };
  if (atReturn && offset > 0) throw new SourceError(at, "a return probe takes no offset");
  const syscall = offset === 0 ? SYSCALL.exec(name)?.[1] : undefined;
  return syscall
    ? { kind: "syscall", name: syscall, atReturn }
    : { kind: "kernel-function", name, offset, atReturn };
}

/** `at` is where the head starts. As in bcc, `malloc` is the kernel's and `c:malloc` a library's. */
export function parsePoint(head: string, at: number): ProbePoint {
  const parts = head.split(":");
  const name = parts.at(-1) ?? "";
  const nameAt = at + head.length - name.length;
  if (parts.length < 3) {
    const library = parts.length === 2 ? (parts[0] ?? "") : "";
    if (/^[prtu]$/.test(library)) {
      throw new SourceError(
        nameAt,
        `a part is missing; write ${library}:${library === "t" ? "CATEGORY" : "LIBRARY"}:${name}, or p::${name} for the kernel`,
      );
    }
    return functionPoint(library, name, nameAt, false);
  }
  const [kind = "", place = "", provider] = parts;
  if (parts.length > (kind === "u" ? 4 : 3)) {
    throw new SourceError(
      at + kind.length + place.length + (provider?.length ?? 0) + 2,
      'expected "(" after the name; a signature may be empty, as in read()',
    );
  }
  if (kind === "t") {
    return {
      kind: "tracepoint",
      category: checkName(place, at + 2, "a category"),
      name: checkName(name, nameAt, "a tracepoint"),
    };
  }
  if (kind === "u") {
    // DTrace writes gc-start for the probe that is compiled as gc__start.
    const probe = checkName(name, nameAt, "a probe").replaceAll("-", "__");
    return { kind: "usdt", library: place, provider: parts.length === 4 ? provider : undefined, name: probe };
  }
  if (!["", "p", "r"].includes(kind)) throw new SourceError(at, `a probe starts with ${KINDS}`);
  return functionPoint(place, name, nameAt, kind === "r");
}
