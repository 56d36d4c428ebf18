// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// What transfers.h tells a gadget about each movement of data.
#pragma once

#include "file.h"

enum tg_movement {
	TG_MOVE_NOTHING,
	TG_MOVE_READ,
	TG_MOVE_WRITE,
	// The data was looked at, and is still there to be read.
	TG_MOVE_PEEK,
	// The data came from a socket's error queue, and not from its peer.
	TG_MOVE_ERROR_QUEUE,
	TG_MOVE_SYNC,
	TG_MOVE_ALLOCATE,
};

// Where the data lies in the program's memory.
enum tg_data_form {
	// It never was there, because the kernel copied or dropped it.
	TG_DATA_NOWHERE,
	// At `address` lie `length` bytes.
	TG_DATA_FLAT,
	// At `address` lie `length` of struct iovec.
	TG_DATA_VECTOR,
	TG_DATA_VECTOR_32BIT,
};

// What one call did through one descriptor. A copy between descriptors makes two of these, and a call that
// takes many messages or requests makes one for each.
struct tg_file_transfer {
	// This is NULL if the descriptor was not open, or was closed before an AIO request was collected.
	struct file___tg *file;
	// The number of bytes, or a negative error number.
	__s64 result;
	// When the call was entered or the request submitted. It is 0 unless TG_TIME_TRANSFERS is defined.
	__u64 started_ns;
	__u64 address, length;
	enum tg_data_form form;
	enum tg_movement movement;
	int fd;
	int reserved;
};

static __always_inline __u64 tg_transfer_clock(void)
{
#ifdef TG_TIME_TRANSFERS
	return bpf_ktime_get_ns();
#else
	return 0;
#endif
}
