// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct mkdir_event {
	struct tg_header header;
	char name[64];
};
TG_EVENT(mkdir_event);

// The result is a verdict. Passing on the earlier one changes nothing.
SEC("lsm/inode_mkdir")
int BPF_PROG(making, void *parent, struct dentry___tg *dentry, __u16 mode, int verdict)
{
	struct mkdir_event event = {};

	if (tg_selected()) {
		bpf_probe_read_kernel_str(event.name, sizeof(event.name), dentry->d_name.name);
		tg_submit(&event, sizeof(event));
	}
	return verdict;
}
