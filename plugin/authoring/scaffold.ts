// `gadget new` writes a small working gadget for the user to change.
import { existsSync, mkdirSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { messageOf, TraceError } from "../../base/error.ts";
import { quote } from "../../base/suggest.ts";
import { gadgetManifest } from "../../catalogue/manifest.ts";
import { GADGET_ABI } from "../../catalogue/manifest-constants.ts";
import { isFolder } from "../request/user-files.ts";
import { say } from "../terminal/messages.ts";

const manifestText = (name: string): string => `abi: ${GADGET_ABI}
name: ${name}
description: Processes that exit, with their status and lifetime
params:
  failedOnly: {type: boolean, default: false, variable: failed_only, live: true, description: Report only failures}
fields:
  status: {description: The exit status}
  signal: {description: The signal that ended it; null if none did, unknown: 0}
  lifetimeNs: {description: How long it ran, unit: nanoseconds, title: LIFETIME}
`;

const PROGRAM = `// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// Declare only the members that the program reads. Their offsets are found when the gadget loads.
struct task_struct {
	int pid, tgid, exit_code;
	__u64 start_time;
} __attribute__((preserve_access_index));

// gadget.yaml says which members to show.
struct exit_event {
	struct tg_header header;
	__u64 lifetime_ns;
	__u32 status;
	__u32 signal;
};
TG_EVENT(exit_event);

TG_LIVE_PARAM(bool, failed_only);

SEC("tp_btf/sched_process_exit")
int BPF_PROG(exited, struct task_struct *task)
{
	if (!tg_selected() || task->pid != task->tgid || (failed_only && !task->exit_code))
		return 0;

	struct exit_event event = {
		.lifetime_ns = bpf_ktime_get_ns() - task->start_time,
		.status = task->exit_code >> 8,
		.signal = task->exit_code & 0x7f,
	};

	tg_submit(&event, sizeof(event));
	return 0;
}
`;

export function scaffold(folder: string): void {
  const name = basename(resolve(folder));
  const fault = gadgetManifest.shape.name.safeParse(name).error?.issues[0]?.message;
  if (fault) throw new TraceError("invalid", `the gadget's name, ${quote(name)}, ${fault}`);
  if (existsSync(folder) && (!statSync(folder).isDirectory() || readdirSync(folder).length > 0))
    throw new TraceError("invalid", `${folder} exists already; choose another name, or an empty folder`);
  try {
    mkdirSync(folder, { recursive: true });
    // The name is quoted if YAML would otherwise read it as a boolean or as null.
    writeFileSync(
      join(folder, "gadget.yaml"),
      manifestText(/^(?:true|false|null)$/.test(name) ? `"${name}"` : name),
    );
    writeFileSync(join(folder, "program.bpf.c"), PROGRAM);
  } catch (error) {
    throw new TraceError("failed", `cannot make ${folder}: ${messageOf(error)}`);
  }
  const path = isFolder(folder) ? folder : `./${folder}`;
  say(`Made gadget.yaml and program.bpf.c in ${folder}. Try it:`);
  say(`  sudo tracegadget run ${path} --local -- sh -c 'exit 3'`);
}
