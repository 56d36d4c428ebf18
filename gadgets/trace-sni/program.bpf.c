// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reads a ClientHello (RFC 8446, 4.1.2) from the call that sends it, whichever library made it.
#include <tracegadget.h>
#include <tracegadget/io.h>
#include <tracegadget/socket.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define HANDSHAKE_RECORD 22
#define CLIENT_HELLO 1
#define SERVER_NAME_EXTENSION 0
#define MAX_EXTENSIONS 128
// The record's and the handshake's headers, the version and the random bytes.
#define SESSION_ID_OFFSET 43

struct sni_event {
	struct tg_header header;
	struct tg_ip peer_address;
	__u16 peer_port;
	char server_name[256];
};
TG_EVENT(sni_event);

struct cursor {
	__u64 at, end;
	__u64 name_length;
};

// Reads a big-endian number of one or two bytes. Past the end it is 0.
static __always_inline __u32 take(struct cursor *cursor, const int size)
{
	__u8 bytes[2] = {};

	if (cursor->at + size <= cursor->end)
		bpf_probe_read_user(bytes + 2 - size, size, (void *)cursor->at);
	cursor->at += size;
	return bytes[0] << 8 | bytes[1];
}

static __always_inline void skip_vector(struct cursor *cursor, const int length_size)
{
	__u32 length = take(cursor, length_size);

	cursor->at += length;
}

static long find_name(__u32 index, struct cursor *cursor)
{
	if (take(cursor, 2) != SERVER_NAME_EXTENSION) {
		skip_vector(cursor, 2);
		return 0;
	}
	// The extension's length, the list's length and the kind of name.
	cursor->at += 5;
	cursor->name_length = take(cursor, 2);
	return 1;
}

// The bytes sent from the call's first buffer.
static __always_inline struct cursor sent_bytes(enum tg_buffer_form form, __u64 args[6], __u64 sent)
{
	__u64 segment[2] = { args[1], args[2] };

	if (form == TG_MESSAGE)
		bpf_probe_read_user(segment, sizeof(segment), (__u64 *)args[1] + 2);
	if (form != TG_FLAT)
		bpf_probe_read_user(segment, sizeof(segment), (void *)segment[0]);
	return (struct cursor){ segment[0], segment[0] + (segment[1] < sent ? segment[1] : sent) };
}

SEC("tp_btf/sys_exit")
int BPF_PROG(call_returned, struct pt_regs *regs, long result)
{
	struct tg_io_call call = tg_io_call_of(tg_native_syscall(regs));
	__u64 args[6];
	__u8 start[6];

	if (call.direction != TG_WRITE || result <= SESSION_ID_OFFSET || !tg_selected())
		return 0;
	tg_syscall_args(regs, args);

	struct sock___tg *socket = tg_socket_of(args[0]);
	struct cursor cursor = sent_bytes(call.form, args, result);

	if (!tg_is_tcp(socket) ||
	    bpf_probe_read_user(start, sizeof(start), (void *)cursor.at) || start[0] != HANDSHAKE_RECORD ||
	    start[1] != 3 || start[5] != CLIENT_HELLO)
		return 0;

	// The session id, the cipher suites, the compression methods and the extensions' length.
	cursor.at += SESSION_ID_OFFSET;
	skip_vector(&cursor, 1);
	skip_vector(&cursor, 2);
	skip_vector(&cursor, 1);
	cursor.at += 2;
	bpf_loop(MAX_EXTENSIONS, find_name, &cursor, 0);

	struct sni_event event = {};
	struct tg_endpoint local, peer;
	__u64 length = cursor.name_length;

	if (cursor.at + length <= cursor.end && length < sizeof(event.server_name))
		bpf_probe_read_user(event.server_name, length, (void *)cursor.at);
	tg_read_endpoints(socket, &local, &peer);
	event.peer_address = peer.address;
	event.peer_port = peer.port;
	tg_submit(&event, sizeof(event));
	return 0;
}
