import * as fc from "fast-check";
import { expect, it, vi } from "vitest";
import { holds, outcomeOf } from "../test/support/properties.ts";
import { planTrace } from "./trace-plan.ts";

const plan = (tool, specifier, reach = "cluster", more = {}) =>
  planTrace({ [tool]: [specifier], ...more }, reach);
const refusal = (...args) =>
  plan(...args).then(
    () => "accepted",
    (error) => error.message,
  );

// ‸ marks where the caret must point.
it.each([
  ["argdist", "p:c:malloc(size_t size):u64:‸sise", /unknown name "sise"; did you mean "size"\?/],
  ["argdist", "p:c:malloc(size_t size):‸u46:size", /unknown type "u46"; did you mean/],
  [
    "argdist",
    "p:c:malloc(size_t size):u64:‸$latency",
    /only when a function returns; start the probe with r:/,
  ],
  ["argdist", "r:c:read(int fd):u64:‸$entri(fd)", /did you mean "\$entry"\?/],
  ["argdist", "p:c:read(int fd):int,int:‸fd", /2 types and 1 expressions/],
  ["argdist", "p:c:read(int fd‸:int:fd", /expected "\)" to end the signature/],
  ["argdist", "p:c:read‸:int:arg1", /a signature may be empty/],
  ["argdist", "p:c:read(int fd):int:fd:fd ‸= 1", /did you mean "=="\?/],
  ["argdist", "‸x:c:read()", /starts with p \(function entry\)/],
  ["argdist", "p:c:read(int fd):char*:‸fd", /text needs a pointer/],
  ["argdist", "p:c:nanosleep(struct timespec *t):long:t->‸tv_usec", /did you mean "tv_[n]?sec"\?/],
  ["argdist", "p:c:nanosleep(struct timespec *t):long:t.‸tv_sec", /is a pointer; write ->tv_sec/],
  ["argdist", "p:c:nanosleep():long:arg1->‸tv_sec", /is an integer; declare it in a signature, or cast it/],
  ["argdist", "p:c:f(struct request *r):long:‸r->cpu", /unknown type "struct request".*--declarations/],
  ["trace", 'p:c:open "%s %d", arg1‸', /a value for conversion 2 of 2/],
  ["trace", 'p:c:open "%s", arg1, ‸arg2', /no conversion left/],
  ["trace", 'p:c:open "é ‸%f", arg1', /%f is no conversion/],
  ["trace", 'p:c:open ‸"%s, arg1', /never closed/],
  ["trace", "p:c:open (arg1 > ‸1.5)", /no floating point/],
  ["trace", "p:c:open (‸arg13)", /arg1 to arg12/],
  ["trace", "p:c:open (‸*arg1)", /cast it first/],
  ["trace", "p:c:open (‸STRCMP(arg1, arg2))", /compares a quoted text/],
  ["trace", "p:c:open (‸$COMM[4096])", /the task's name is text/],
  ["trace", "u:python:gc__start (‸generaton == 2)", /did you mean "generation"\?/],
  ["trace", "t:sched:sched_switch (‸arg1)", /a tracepoint has fields/],
  ["trace", "r:‸malloc", /write r:LIBRARY:malloc/],
  ["trace", "p:/app:‸main+0xd", /may split an instruction and crash/],
  ["trace", "p /app:‸0x1234", /may split an instruction and crash/],
  ["trace", "p:open do_sys_openat2 dfd=‸%edi", /no register %edi; x86-64 has .*%di.*, and arm64 has .*%x0/],
  ["trace", "p:open do_sys_openat2 path=+0(%si):‸strng", /did you mean "string"\?/],
  ["trace", `p:c:open ${"(".repeat(32)}‸(1${")".repeat(33)}`, /nested more than 32 deep/],
])("%s %s points at its fault", async (tool, marked, message) => {
  const [first, shown, caret] = (await refusal(tool, marked.replace("‸", ""))).split("\n");
  expect(first).toMatch(message);
  expect(first).toContain(`column ${marked.indexOf("‸") + 1}:`);
  expect(shown.slice(caret.indexOf("^"))).toBe(marked.split("‸")[1].slice(0, 50));
});

it.each([
  ["p::vfs_read", {}],
  ["p:open do_sys_openat2 dfd=%di", {}],
  ["t:sched:sched_switch", {}],
  ['p:c:read "%d", $task->pid', {}],
  ['t:syscalls:sys_enter_read "%K", args->buf', {}],
  ["p /app:main at=%ip:symbol task=+0(%di)", { params: { kernelStack: true } }],
])("%s needs the cluster kind", async (probe, more) => {
  expect(await refusal("trace", probe, "namespace", more)).toMatch(/needs a ClusterTraceGadget/);
  expect(await refusal("trace", probe, "cluster", more)).toBe("accepted");
});

it.each([
  "p:c:read",
  "r::sys_read",
  't:syscalls:sys_enter_openat "%s", args->filename',
  "u:python:gc__start",
  'p:c:read "%U", arg1',
])("%s is open to a namespace", async (probe) =>
  expect(await refusal("trace", probe, "namespace")).toBe("accepted"),
);

it.each([
  ["argdist", "-H p:c:open(char *path):char*:path", {}, /histogram takes exactly one integer/],
  ["argdist", "p:c:read()", { params: { by: "x".repeat(4097) } }, /by: must be at most 4096 characters/],
  ["argdist", "p:c:read()", { filter: "true" }, /put the condition in the specifier/],
  ["argdist", "p:c:read()", { params: { interval: "1ms" } }, /at least 100ms/],
  ["argdist", "p:c:read()", { params: { stringSize: 5000 } }, /stringSize: 5000 is more than 1024/],
  [
    "argdist",
    "p:c:f():char*,char*,char*:arg1,arg2,arg3",
    { params: { stringSize: 1024 } },
    /lower the string size/,
  ],
  ["trace", `p:c:f "${"%d".repeat(17)}"${", 1".repeat(17)}`, {}, /at most 16 values/],
  [
    "trace",
    "p:c:f",
    { declarations: "provider p {\n  probe a(int x)\n};" },
    /declarations, line 3, column 1: expected ";"/,
  ],
  [
    "trace",
    "p:c:f(struct a *p) (p->x)",
    { declarations: "struct a { struct a x; };" },
    /defined in terms of itself/,
  ],
])("%s refuses %s with %j", async (tool, specifier, more, message) =>
  expect(await refusal(tool, specifier, "cluster", more)).toMatch(message),
);

it("compares what an entry saves without writing it out for each later use", async () => {
  const specifier = `r:c:f(int a) "%d",$entry(a${"+a".repeat(480)})${"+a".repeat(480)}`;
  using stringify = vi.spyOn(JSON, "stringify");
  expect(await refusal("trace", specifier, "namespace")).toBe("accepted");
  expect(stringify.mock.calls.length).toBeLessThan(10);
});

const VALID = {
  argdist:
    '-H r:c:read(int fd, struct iovec *v, void (*f)(int)):u64:$latency/(fd ? 1 : sizeof(long)):$entry(v[1].iov_len)>4 && STRCMP("a\\n", v->iov_base)#x',
  trace:
    'u:python:gc__start(int g) ((u8)g == 2 || !arg1) "%-5d %.*s %U", ~g, 3, (char *)arg1, ntohs(*(u16 *)arg1)',
  fetch: "r:a/b vfs_read x=+8(-u0x10(%di)):b4@2/32 $stack3:s16 \\5 @0x10:string $retval",
  declarations:
    "#define T long\ntypedef struct { T a, *b[2]; } s; provider p { probe q(s *x, ...) : (int); };",
};
const PIECES = [
  ..."():,\"'#*&[]%$@\\-+.;{} 0x",
  "->",
  "struct ",
  "arg1",
  "$entry(",
  "constructor",
  "__proto__",
  "9".repeat(30),
  "é",
];

it.each(Object.keys(VALID))("accepts a mangled %s or refuses it, and never crashes", async (kind) => {
  const edit = fc.tuple(fc.nat(VALID[kind].length), fc.nat(6), fc.constantFrom("", ...PIECES));
  const outcome = (text) =>
    outcomeOf(() =>
      kind === "declarations"
        ? plan("trace", 'u:x:q "%d", x->b[1]', "cluster", { declarations: text })
        : plan(kind === "argdist" ? kind : "trace", text),
    );
  expect(await outcome(VALID[kind])).toBe("read");
  await holds(
    fc.property(fc.array(edit, { minLength: 1, maxLength: 3 }), async (edits) => {
      const mangled = edits.reduce(
        (text, [at, length, piece]) => text.slice(0, at) + piece + text.slice(at + length),
        VALID[kind],
      );
      expect(["read", "invalid"]).toContain(await outcome(mangled));
    }),
    600,
  );
});
