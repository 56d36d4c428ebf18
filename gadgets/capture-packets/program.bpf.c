// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#define TG_MAX_APPEND 65535
#define TG_MAX_RECORD (TG_MAX_APPEND + 257)
#include <tracegadget.h>
#include <tracegadget/socket.h>
#include <tracegadget/text.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/ip.h>
#include <linux/ipv6.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define LOOPBACK_INDEX 1
#define FRAGMENT_OFFSET_MASK 0x1fff
#define MAX_EXTENSIONS 8

enum extension { HOP_BY_HOP = 0, ROUTING = 43, FRAGMENT = 44, DESTINATION_OPTIONS = 60 };
enum direction { DIRECTION_IN, DIRECTION_OUT };
enum wanted { ANY, ICMP = TG_PROTOCOL_ICMP, TCP = TG_PROTOCOL_TCP, UDP = TG_PROTOCOL_UDP };

struct packet_event {
	struct tg_header header;
	struct tg_ip source, destination;
	__s32 source_port, destination_port;
	enum direction direction;
	enum tg_protocol protocol;
	__u32 length;
	struct tg_bytes packet;
};
TG_EVENT(packet_event);

TG_LIVE_PARAM(enum wanted, only_protocol);
TG_LIVE_PARAM(__u16, only_port);
TG_LIVE_PARAM(__u32, max_bytes);

// These three return where the next header starts, or 0 if the packet has none to read.
static __always_inline __u32 read_ipv4(struct __sk_buff *skb, struct packet_event *event)
{
	struct iphdr ip;

	if (bpf_skb_load_bytes(skb, 0, &ip, sizeof(ip)))
		return 0;
	event->source = tg_ipv4(ip.saddr);
	event->destination = tg_ipv4(ip.daddr);
	event->protocol = ip.protocol;
	return bpf_ntohs(ip.frag_off) & FRAGMENT_OFFSET_MASK ? 0 : ip.ihl * 4;
}

// Steps over IPv6's extension headers (RFC 8200, section 4), and notes the protocol that follows them.
static __always_inline __u32 skip_extensions(struct __sk_buff *skb, __u32 offset, struct packet_event *event)
{
	struct { __u8 next, length; __u16 fragment; } extension;

	for (int i = 0; i < MAX_EXTENSIONS; i++) {
		int kind = event->protocol;

		if (kind != HOP_BY_HOP && kind != ROUTING && kind != FRAGMENT && kind != DESTINATION_OPTIONS)
			return offset;
		if (bpf_skb_load_bytes(skb, offset, &extension, sizeof(extension)))
			return 0;
		event->protocol = extension.next;
		if (kind == FRAGMENT && bpf_ntohs(extension.fragment) >> 3)
			return 0;
		offset += kind == FRAGMENT ? 8 : (extension.length + 1) * 8;
	}
	return offset;
}

static __always_inline __u32 read_ipv6(struct __sk_buff *skb, struct packet_event *event)
{
	struct ipv6hdr ip;

	if (bpf_skb_load_bytes(skb, 0, &ip, sizeof(ip)))
		return 0;
	__builtin_memcpy(&event->source, &ip.saddr, sizeof(event->source));
	__builtin_memcpy(&event->destination, &ip.daddr, sizeof(event->destination));
	event->protocol = ip.nexthdr;
	return skip_extensions(skb, sizeof(ip), event);
}

static __always_inline void read_ports(struct __sk_buff *skb, __u32 offset, struct packet_event *event)
{
	enum tg_protocol protocol = event->protocol;
	bool has_ports = protocol == TG_PROTOCOL_TCP || protocol == TG_PROTOCOL_UDP || protocol == TG_PROTOCOL_SCTP;
	__u16 ports[2];

	if (!offset || !has_ports || bpf_skb_load_bytes(skb, offset, ports, sizeof(ports)))
		return;
	event->source_port = bpf_ntohs(ports[0]);
	event->destination_port = bpf_ntohs(ports[1]);
}

static __always_inline bool is_wanted(const struct packet_event *event)
{
	int protocol = event->protocol == TG_PROTOCOL_ICMPV6 ? ICMP : event->protocol;

	return (only_protocol == ANY || only_protocol == protocol) &&
	       (!only_port || only_port == event->source_port || only_port == event->destination_port);
}

static __always_inline void send_with_packet(struct __sk_buff *skb, struct packet_event *event)
{
	struct tg_record *record = tg_record_begin(sizeof(*event));
	__u64 kept = event->length < max_bytes ? event->length : max_bytes;

	if (!record)
		return;
	// In a form in which the verifier sees that it is neither zero nor too large.
	barrier_var(kept);
	kept = ((kept - 1) & 0xffff) + 1;
	event->packet = (struct tg_bytes){ sizeof(*event), TG_UNREADABLE };
	if (!bpf_skb_load_bytes(skb, 0, record->bytes + sizeof(*event), kept)) {
		event->packet.length = kept;
		record->size += kept;
	}
	__builtin_memcpy(record->bytes, event, sizeof(*event));
	tg_record_submit_in(tg_container_cgroup, record);
}

// Returning 0 keeps the packet out of the agent's socket. The pod gets it either way.
SEC("socket")
int capture(struct __sk_buff *skb)
{
	bool is_out = skb->pkt_type == PACKET_OUTGOING, is_ipv4 = skb->protocol == bpf_htons(ETH_P_IP);
	struct packet_event event = {
		.direction = is_out ? DIRECTION_OUT : DIRECTION_IN,
		.source_port = -1,
		.destination_port = -1,
		.length = skb->len,
	};

	if ((!is_ipv4 && skb->protocol != bpf_htons(ETH_P_IPV6)) || (is_out && skb->ifindex == LOOPBACK_INDEX))
		return 0;
	read_ports(skb, is_ipv4 ? read_ipv4(skb, &event) : read_ipv6(skb, &event), &event);
	if (is_wanted(&event))
		send_with_packet(skb, &event);
	return 0;
}
