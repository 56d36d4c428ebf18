import { copyFileSync, realpathSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { bpfObjectsOf, stillLoaded } from "../support/bpf-objects.ts";
import { probeCommand } from "../support/local-tracing.ts";
import { TRACEGADGET, workload } from "../support/paths.ts";
import { eventually, run, start, succeed, temporaryFolder } from "../support/programs.ts";

const CALLS = realpathSync(workload("calls"));
const trace = (args, ...scenario) => probeCommand("trace", args, [CALLS, ...scenario]);
const onX86 = process.arch === "x64";

it("prints a message for each hit that meets the predicate", async () => {
  const { events } = await trace(
    ['calls:take (arg1 % 5 == 0) "took %d", arg1', "r:calls:take (retval == 6)"],
    "take",
    "1",
    "10",
  );
  expect(events.map(({ gadget, proc, data }) => [gadget, proc.comm, data.probe, data.message])).toEqual([
    ["trace", "calls", "r:calls:take", ""],
    ["trace", "calls", "calls:take", "took 5"],
    ["trace", "calls", "calls:take", "took 10"],
  ]);
});

it("reads twelve arguments by their signature, and passes over floating-point ones", async () => {
  const signature =
    "(char a, short b, int c, long d, long e, long f, int g, long h, long i, long j, long k, short l)";
  const all = `"${"%ld ".repeat(12)}", a, b, c, d, e, f, g, h, i, j, k, l`;
  const { messages } = await trace(
    [
      `p:calls:twelve${signature} ${all}`,
      `r:calls:twelve${signature} ${all}`,
      'calls:mixed(double weight, int count) "%d", count',
    ],
    "misc",
  );
  const values = "-1 -2 -3 -4 5 6 -7 8 9 10 11 -12 ";
  expect(messages).toEqual([values, values, "42"]);
});

it("follows the C library's structs, and those that the user declares", async () => {
  const declarations = `${temporaryFolder()}/order.h`;
  writeFileSync(
    declarations,
    "typedef struct order { char state; long id; short counts[3]; const char *customer; struct order *next; } order_t;",
  );
  const { messages, stderr } = await trace(
    [
      ...["--declarations", declarations],
      'calls:place(order_t *o) "%c %ld %d %s", o->state, o->id, o->next->counts[1], (*o).next->customer',
      'c:connect(int fd, struct sockaddr_in *to) (to->sin_family == AF_INET) "%u %x", ntohs(to->sin_port), ntohl(to->sin_addr.s_addr)',
      'c:writev "%.*s", ((struct iovec *)arg2)[1].iov_len, ((struct iovec *)arg2 + 1)->iov_base',
      'r:c:stat(char *path, struct stat *status) "%ld %o", status->st_size, status->st_mode',
    ],
    "structs",
  );
  expect(messages).toEqual([
    `a ${2 ** 40} -5 bea`,
    Array(4).fill("(unreadable)").join(" "),
    "8080 7f000001",
    "three",
    stderr.trim(),
  ]);
});

it("captures a buffer at return with its true length, and strings of 4 KiB", async () => {
  const { events } = await trace(
    ['r:c:read(int fd, char *buffer) "%ld:%.*s", retval, retval, buffer', 'calls:pair "%s", arg1'],
    "buffers",
  );
  expect(events.map(({ data }) => [data.message, data.truncated])).toEqual([
    ["6:ab\0\udcffcd", false],
    ["-1:", false],
    ["x".repeat(4096), true],
    ["x".repeat(4096), false],
  ]);
});

it("names user addresses and stacks from the files, though the process has exited", async () => {
  const { events } = await trace(['calls:callback "%U", arg1', "calls:take", "-U"], "misc");
  expect(events[0].data.message).toBe("four+0x0");
  const frames = events[1].data.userStack.map((frame) => frame.replace(/\+0x\w+/, ""));
  expect(frames.slice(0, 4)).toEqual(["take", "inner", "outer", "main"].map((name) => `${name} [${CALLS}]`));
  expect(frames[4]).toMatch(/ \[\/.*\/libc\.so\.6\]$/);
  expect(events[1].data.kernelStack).toBeNull();
});

it("reads kernel memory by the kernel's types, and user memory, in one probe", async () => {
  const opened =
    't:syscalls:sys_exit_openat (args->ret == -ENOENT) "%s %s %d", $task->mm->exe_file->f_path.dentry->d_name.name, (char *)$task->mm->arg_start, $task->tgid == $PID';
  const { events } = await trace(
    [
      't:sched:sched_process_exec "%s", args->filename',
      't:sched:sched_process_exit "%s %d", comm, PIDTYPE_TGID',
      opened,
      "-K",
    ],
    "misc",
  );
  expect(events.map(({ data }) => data.message)).toEqual([CALLS, `calls ${CALLS} 1`, "calls 1"]);
  expect(events[0].data.kernelStack.join("\n")).toMatch(/execve\S*\+0x\w+ \[kernel\]/);
});

it("reaches system calls through their tracepoints", async () => {
  const { messages } = await trace(
    ['r::sys_openat (arg3 == O_WRONLY || retval < 0) "%d %s %d", arg1, arg2@user, retval < 0 ? retval : 0'],
    "misc",
  );
  expect(messages).toEqual(["-100 /dev/null 0", "-100 /missing -2"]);
});

it.runIf(onX86)("takes the kernel's fetch syntax", async () => {
  const { events } = await trace(
    [
      `p:demo/twelve ${CALLS}:twelve a=%di:s8 %si:u16 c=$arg3:x32 g=$stack1:s32 h=+16($stack):u64 bits=%dx:b3@1/32 n=\\7:u8 $comm`,
      `r ${CALLS}:twelve result=$retval:s64`,
      `p ${CALLS}:callback to=%rdi:symbol`,
      "r:opened sys_openat path=+0($arg2):ustring first=+u1($arg2):char",
    ],
    "misc",
  );
  expect(
    events.map(({ data }) => `${data.probe}: ${data.message}`).filter((line) => !line.includes(".so")),
  ).toEqual([
    'twelve: a=-1 arg2=65534 c=0xfffffffd g=-7 h=8 bits=6 n=7 arg8="calls"',
    "twelve: result=-12",
    "callback: to=four+0x0",
    `opened: path="/dev/null" first='d'`,
    `opened: path="/missing" first='m'`,
  ]);
});

it.runIf(onX86)("lists this machine's registers when given another's", async () => {
  const { code, stderr } = await run([
    TRACEGADGET,
    "trace",
    "--local",
    `p ${CALLS}:take value=%x0`,
    "--",
    CALLS,
  ]);
  expect([code, stderr]).toEqual([
    2,
    expect.stringMatching(/no register %x0; x86-64 has %ax %bp .*%di .*%si/),
  ]);
});

it.each([
  ["t:sched:sched_swich", /no tracepoint sched:sched_swich; did you mean sched:sched_switch/],
  ['t:syscalls:sys_enter_read "%d", args->cont', /column 39: unknown field "cont"; did you mean "count"\?/],
  [
    't:sched:sched_switch "%d", $task->tgidd',
    /column 35: unknown member of struct task_struct: "tgidd"; did you mean "tgid"\?/,
  ],
  ['sys_close "%d", arg2', /close has 1 argument, so there is no arg2/],
])("says what is wrong with %s", async (probe, message) => {
  const { code, stderr } = await run([TRACEGADGET, "trace", "--local", probe, "--", "/bin/true"]);
  expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
});

it.each([
  ["r:throws:main.cold", "throws", /does not return as other functions do/],
  ["p:c:maloc", "throws", /no symbol maloc.*; did you mean malloc/],
  ["u:forms-gcc-O2:widht", "forms-gcc-O2", /no probe widht, only forms:widths/],
  ['u:forms-gcc-O2:rare "%d", arg5', "forms-gcc-O2", /column 27: rare has 4 arguments/],
])("refuses %s, and the process runs on unharmed", async (probe, program, message) => {
  const { notices, events } = await probeCommand("trace", [probe], [workload(program)]);
  expect([events, notices.at(-1).data]).toEqual([
    [],
    { reason: "Unsupported", message: expect.stringMatching(message) },
  ]);
});

it("fails when nothing in a running process can be traced", async () => {
  const { child } = start(["sleep", "600"]);
  const { code, stderr } = await run([TRACEGADGET, "trace", "--local", "-p", String(child.pid), "c:maloc"]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/did you mean malloc[^]*nothing can be traced/)]);
});

it("stops after -M events", async () => {
  expect((await trace(["-M", "3", "calls:take"], "steady", "1000000")).events).toHaveLength(3);
});

it("prints stacks under their rows", async () => {
  const { lines } = await succeed([
    TRACEGADGET,
    "trace",
    "--local",
    "-U",
    "-a",
    "calls:take",
    "--",
    CALLS,
    "misc",
  ]);
  expect(lines.slice(0, 3)).toEqual([
    expect.stringMatching(/PROBE +MESSAGE$/),
    expect.stringContaining("calls:take"),
    expect.stringMatching(/^ {8}[\da-f]+ take\+0x0 \[/),
  ]);
});

it("raises a semaphore, and leaves nothing behind when killed", async () => {
  // A copy, since other tests watch the original's semaphore.
  const copy = `${temporaryFolder()}/ticker`;
  copyFileSync(workload("ticker"), copy);
  const ticker = start([copy]);
  await ticker.ask("semaphore");
  const tracing = start([
    TRACEGADGET,
    "trace",
    "--local",
    "-o",
    "json",
    "-p",
    String(ticker.child.pid),
    'u::tick "%d", arg1',
  ]);
  await tracing.until(/Tracing with/);
  await ticker.ask("tick 4");
  await eventually(() => expect(tracing.messages).toEqual(["1", "2", "3", "4"]));
  const objects = bpfObjectsOf(tracing.child.pid);
  expect(objects).not.toEqual([]);
  await tracing.stop("SIGKILL");
  await eventually(async () =>
    expect([await ticker.ask("semaphore"), await stillLoaded(objects)]).toEqual(["semaphore: 0", []]),
  );
});
