// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Writes a packet's marks: the outer DSCP, and ECN's Congestion Experienced.
#pragma once

#include "frame.h"
#include "packet.h"

#define NOT_DSCP 0xff03
// The ECN field in the first 16 bits of each header. Both of its bits set is Congestion Experienced.
#define IPV4_ECN 0x0003
#define IPV6_ECN 0x0030
#define PORT_QUIC 443

// Changes 16 bits of an IPv4 header. The header's sum stays the same, and so does that of a tunnel around it.
static __always_inline void rewrite_ipv4(struct iphdr *ip, __be16 *word, __u32 after)
{
	// RFC 1624, equation 3. A checksum is the same in either byte order, so nothing is swapped.
	__u32 sum = (ip->check ^ 0xffff) + (*word ^ 0xffff) + after;

	sum = (sum & 0xffff) + (sum >> 16);
	*word = after;
	ip->check = ~(sum + (sum >> 16));
}

static __always_inline void mark_ipv4(struct iphdr *ip, __u8 dscp)
{
	__be16 *first_word = (void *)ip;

	rewrite_ipv4(ip, first_word, (*first_word & bpf_htons(NOT_DSCP)) | bpf_htons(dscp << 2));
}

static __always_inline void mark(const struct frame *frame, __u32 ip_offset, __u8 dscp)
{
	struct iphdr *ip = frame_at(frame, ip_offset, sizeof(*ip));
	__be16 *first_word = (void *)ip;

	if (ip && ip->version == 6)
		*first_word = (*first_word & bpf_htons(0xf03f)) | bpf_htons(dscp << 6);
	else if (ip)
		mark_ipv4(ip, dscp);
}

// Returns where the header is that the two ends of a connection see. Gateways and eNodeBs seldom follow
// RFC 6040, and would throw a mark on a tunnel's outer header away.
static __always_inline __u32 end_to_end_offset(const struct packet *packet)
{
	return packet->kind == KIND_USER_DATA ? packet->inner_offset : packet->ip_offset;
}

// Options and extension headers are not followed, since a wrong answer only changes how soon a sender is throttled.
SLOW_PATH __u32 transport_of(struct __sk_buff *skb, const struct packet *packet)
{
	if (!packet)
		return 0;
	struct frame frame = frame_of_skb(skb);
	__u32 offset = end_to_end_offset(packet);
	struct iphdr *ip = frame_at(&frame, offset, sizeof(*ip));

	if (!ip || (packet->kind != KIND_USER_DATA && packet->kind != KIND_OTHER) || (ip->version != 4 && ip->version != 6))
		return 0;
	bool is_ipv4 = ip->version == 4;
	__u8 transport = *(__be16 *)ip & (is_ipv4 ? bpf_htons(IPV4_ECN) : bpf_htons(IPV6_ECN)) ? TRANSPORT_ECT : 0;
	__u8 protocol = is_ipv4 ? ip->protocol : ((struct ipv6hdr *)ip)->nexthdr;
	__be16 *ports = protocol == IPPROTO_UDP ? frame_at(&frame, offset + (is_ipv4 ? sizeof(*ip) : sizeof(struct ipv6hdr)), 4) : NULL;

	if (protocol == IPPROTO_TCP || (ports && (ports[0] == bpf_htons(PORT_QUIC) || ports[1] == bpf_htons(PORT_QUIC))))
		transport |= TRANSPORT_RESPONSIVE;
	return transport;
}

SLOW_PATH __u32 mark_congestion(struct __sk_buff *skb, const struct packet *packet)
{
	struct frame frame = frame_of_skb(skb);
	struct iphdr *ip = packet ? frame_at(&frame, end_to_end_offset(packet), sizeof(*ip)) : NULL;
	__be16 *first_word = (void *)ip;

	if (!ip)
		return 0;
	__be16 before = *first_word, after = before | bpf_htons(IPV6_ECN);

	if (ip->version == 4) {
		rewrite_ipv4(ip, first_word, before | bpf_htons(IPV4_ECN));
		return 0;
	}
	*first_word = after;
	if (packet->kind == KIND_USER_DATA) {
		__u32 udp_offset = packet->inner_offset - packet->gtp_header_len - sizeof(struct udphdr);

		// The helper leaves alone a checksum that is absent, or that the NIC has yet to compute.
		bpf_l4_csum_replace(skb, udp_offset + offsetof(struct udphdr, check), before, after, BPF_F_MARK_MANGLED_0 | sizeof(after));
	}
	return 0;
}
