// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Internet sockets and their addresses.
#pragma once

#include <bpf/bpf_endian.h>
#include "file.h"

#define TG_AF_INET 2
#define TG_AF_INET6 10

enum tg_protocol {
	TG_PROTOCOL_ICMP = 1,
	TG_PROTOCOL_TCP = 6,
	TG_PROTOCOL_UDP = 17,
	TG_PROTOCOL_ICMPV6 = 58,
	TG_PROTOCOL_SCTP = 132,
	TG_PROTOCOL_MPTCP = 262,
};

enum tg_socket_type {
	TG_SOCKET_TYPE_STREAM = 1,
	TG_SOCKET_TYPE_DATAGRAM,
	TG_SOCKET_TYPE_RAW,
	TG_SOCKET_TYPE_SEQPACKET = 5,
};

enum tg_tcp_state {
	TG_TCP_STATE_ESTABLISHED = 1,
	TG_TCP_STATE_SYN_SENT,
	TG_TCP_STATE_SYN_RECEIVED,
	TG_TCP_STATE_FIN_WAIT1,
	TG_TCP_STATE_FIN_WAIT2,
	TG_TCP_STATE_TIME_WAIT,
	TG_TCP_STATE_CLOSED,
	TG_TCP_STATE_CLOSE_WAIT,
	TG_TCP_STATE_LAST_ACK,
	TG_TCP_STATE_LISTENING,
	TG_TCP_STATE_CLOSING,
};

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct in6_addr___tg {};

struct sock_common___tg {
	__u32 skc_daddr, skc_rcv_saddr;
	__u16 skc_dport, skc_num;
	unsigned short skc_family;
	unsigned char skc_state;
	struct in6_addr___tg skc_v6_daddr, skc_v6_rcv_saddr;
};

struct sock___tg {
	struct sock_common___tg __sk_common;
	int sk_err;
	__u16 sk_type, sk_protocol;
	struct socket___tg *sk_socket;
};

struct inet_sock___tg {
	__u16 inet_sport;
};

struct socket___tg {
	struct file___tg *file;
	struct sock___tg *sk;
};

#pragma clang attribute pop

// An IPv6 address, or an IPv4 one mapped into IPv6. It is shown as text.
struct tg_ip {
	__u32 words[4];
};

struct tg_endpoint {
	struct tg_ip address;
	__u16 port;
};

static __always_inline struct tg_ip tg_ipv4(__u32 address)
{
	return (struct tg_ip){ { 0, 0, bpf_htonl(0xffff), address } };
}

static __always_inline bool tg_is_internet(struct sock___tg *socket)
{
	int family = BPF_CORE_READ(socket, __sk_common.skc_family);

	return family == TG_AF_INET || family == TG_AF_INET6;
}

// Returns the file's socket, or NULL if the file is not an IPv4 or IPv6 socket.
static __always_inline struct sock___tg *tg_socket_in(struct file___tg *file)
{
	if (!file || tg_type_of(file) != TG_FILE_TYPE_SOCKET)
		return NULL;

	struct socket___tg *outer = BPF_CORE_READ(file, private_data);
	struct sock___tg *socket = BPF_CORE_READ(outer, sk);

	return tg_is_internet(socket) ? socket : NULL;
}

static __always_inline struct sock___tg *tg_socket_of(int fd)
{
	return tg_socket_in(tg_file_of(fd));
}

static __always_inline void tg_read_endpoints(struct sock___tg *socket, struct tg_endpoint *local,
					      struct tg_endpoint *peer)
{
	struct sock_common___tg *common = (void *)socket;

	// Read inet_sport, because the kernel clears the port in sock_common as the socket closes.
	local->port = bpf_ntohs(BPF_CORE_READ((struct inet_sock___tg *)socket, inet_sport));
	peer->port = bpf_ntohs(BPF_CORE_READ(common, skc_dport));
	if (BPF_CORE_READ(common, skc_family) == TG_AF_INET6 && bpf_core_field_exists(common->skc_v6_daddr)) {
		bpf_core_read(&local->address, sizeof(local->address), &common->skc_v6_rcv_saddr);
		bpf_core_read(&peer->address, sizeof(peer->address), &common->skc_v6_daddr);
	} else {
		local->address = tg_ipv4(BPF_CORE_READ(common, skc_rcv_saddr));
		peer->address = tg_ipv4(BPF_CORE_READ(common, skc_daddr));
	}
}

// Reads a struct sockaddr_in or sockaddr_in6 from the process. False if it is neither.
static __always_inline bool tg_read_user_endpoint(const void *user, struct tg_endpoint *endpoint)
{
	struct { __u16 family, port; __u32 ipv4; } start;

	if (bpf_probe_read_user(&start, sizeof(start), user))
		return false;
	endpoint->port = bpf_ntohs(start.port);
	endpoint->address = tg_ipv4(start.ipv4);
	if (start.family != TG_AF_INET6)
		return start.family == TG_AF_INET;
	return !bpf_probe_read_user(&endpoint->address, sizeof(endpoint->address), user + sizeof(start));
}

// A raw socket has no ports. The kernel keeps its protocol's number in place of the local one.
static __always_inline bool tg_is_raw(struct sock___tg *socket)
{
	return BPF_CORE_READ(socket, sk_type) == TG_SOCKET_TYPE_RAW;
}

// Whether the socket is TCP or Multipath TCP, which programs use alike. Only the first is a struct tcp_sock.
static __always_inline bool tg_is_tcp(struct sock___tg *socket)
{
	int protocol = socket ? BPF_CORE_READ(socket, sk_protocol) : 0;

	// A raw socket can have TCP's protocol number too.
	return (protocol == TG_PROTOCOL_TCP || protocol == TG_PROTOCOL_MPTCP) &&
	       BPF_CORE_READ(socket, sk_type) == TG_SOCKET_TYPE_STREAM;
}
