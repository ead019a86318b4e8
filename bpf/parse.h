// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reads a frame as far as the start of the packet inside the tunnel.
#pragma once

#include "frame.h"
#include "maps.h"

#define MAX_VLAN_TAGS 2
#define MAX_IPV6_EXTENSIONS 4
#define MAX_GTP_EXTENSIONS 12

#define IPV4_MORE_FRAGMENTS 0x2000
#define IPV4_FRAGMENT_OFFSET 0x1fff
#define IPV6_MORE_FRAGMENTS 0x0001
#define IPV6_FRAGMENT_OFFSET 0xfff8
#define ND_FIRST_TYPE 133
#define ND_LAST_TYPE 137

#define PORT_NTP 123
#define PORT_PTP_EVENT 319
#define PORT_PTP_GENERAL 320
#define PORT_GTP_C 2123
#define PORT_GTP_U 2152

#define GTP_VERSION_MASK 0xf0
#define GTP_VERSION_1 0x30
#define GTP_OPTIONAL_FIELDS 0x07
#define GTP_EXTENSION 0x04

enum gtp_type {
	GTP_ECHO_REQUEST = 1,
	GTP_ECHO_RESPONSE = 2,
	GTP_ERROR_INDICATION = 26,
	GTP_SUPPORTED_EXTENSIONS = 31,
	GTP_END_MARKER = 254,
	GTP_G_PDU = 255,
};

struct gtp_header {
	__u8 flags;
	__u8 type;
	__be16 length;
	__be32 teid;
};

struct ipv6_extension {
	__u8 next;
	__u8 length;
	__be16 fragment_place;
	__be32 fragment_id;
};

static __always_inline struct address map_ipv4(__be32 address)
{
	return (struct address){.low = (__u64)address << 32 | 0xffff0000};
}

// These two return the offset of the payload, or 0 for a header that is cut off or contradicts itself.
static __always_inline __u32 parse_ipv4(const struct frame *frame, __u32 offset, struct ip_header *ip)
{
	struct iphdr *header = frame_at(frame, offset, sizeof(*header));

	if (!header || header->version != 4)
		return 0;
	__u32 header_len = header->ihl * 4, total_len = bpf_ntohs(header->tot_len);

	ip->source = map_ipv4(header->saddr);
	ip->destination = map_ipv4(header->daddr);
	ip->protocol = header->protocol;
	ip->dscp = header->tos >> 2;
	ip->payload_len = total_len - header_len;
	if (unlikely(header->frag_off & bpf_htons(IPV4_MORE_FRAGMENTS | IPV4_FRAGMENT_OFFSET))) {
		ip->is_fragment = true;
		ip->is_later_fragment = header->frag_off & bpf_htons(IPV4_FRAGMENT_OFFSET);
		ip->fragment_id = header->id;
		ip->fragment_offset = (bpf_ntohs(header->frag_off) & IPV4_FRAGMENT_OFFSET) * 8;
	}
	if (header_len < sizeof(*header) || total_len < header_len)
		return 0;
	return offset + header_len;
}

static __always_inline __u32 parse_ipv6(const struct frame *frame, __u32 offset, struct ip_header *ip)
{
	struct ipv6hdr *header = frame_at(frame, offset, sizeof(*header));

	if (!header || header->version != 6)
		return 0;
	const __u64 *addresses = (void *)&header->saddr;
	__u32 left = bpf_ntohs(header->payload_len);
	__u8 next = header->nexthdr;

	ip->source = (struct address){addresses[0], addresses[1]};
	ip->destination = (struct address){addresses[2], addresses[3]};
	ip->dscp = bpf_ntohs(*(__be16 *)header) >> 6 & 0x3f;
	offset += sizeof(*header);

#pragma nounroll
	for (int i = 0; i < MAX_IPV6_EXTENSIONS && !ip->is_later_fragment; i++) {
		if (next != IPPROTO_HOPOPTS && next != IPPROTO_ROUTING && next != IPPROTO_DSTOPTS && next != IPPROTO_FRAGMENT)
			break;
		struct ipv6_extension *extension = frame_at(frame, offset, sizeof(*extension));

		if (!extension)
			return 0;
		__u32 len = (extension->length + 1) * 8;

		if (next == IPPROTO_FRAGMENT) {
			len = sizeof(*extension);
			ip->is_fragment = extension->fragment_place & bpf_htons(IPV6_MORE_FRAGMENTS | IPV6_FRAGMENT_OFFSET);
			ip->is_later_fragment = extension->fragment_place & bpf_htons(IPV6_FRAGMENT_OFFSET);
			ip->fragment_id = extension->fragment_id;
			ip->fragment_offset = bpf_ntohs(extension->fragment_place) & IPV6_FRAGMENT_OFFSET;
			ip->fragment_header = offset;
		}
		if (len > left)
			return 0;
		next = extension->next;
		left -= len;
		offset += len;
	}
	ip->protocol = next;
	ip->payload_len = left;
	return offset;
}

// Returns the offset of what the tunnel carries, or 0.
static __always_inline __u32 skip_gtp_options(const struct frame *frame, __u32 offset, __u8 flags)
{
	offset += 4;
	// The next-extension byte is there with any of the three flags, and means something only with E.
	if (!(flags & GTP_EXTENSION))
		return offset;
#pragma nounroll
	for (int i = 0; i <= MAX_GTP_EXTENSIONS; i++) {
		__u8 *next = frame_at(frame, offset - 1, 1);

		if (!next)
			return 0;
		if (!*next)
			return offset;
		__u8 *words = frame_at(frame, offset, 1);

		if (!words || !*words)
			return 0;
		offset += *words * 4;
	}
	return 0;
}

static __always_inline __u32 stated_ip_len(const struct frame *frame, __u32 offset)
{
	__be16 *words = frame_at(frame, offset, 6);

	if (!words)
		return 0;
	return *(__u8 *)words >> 4 == 6 ? sizeof(struct ipv6hdr) + bpf_ntohs(words[2]) : bpf_ntohs(words[1]);
}

static __always_inline enum kind parse_gtp(const struct frame *frame, __u32 offset, struct packet *packet)
{
	struct gtp_header *gtp = frame_at(frame, offset, sizeof(*gtp));

	if (!gtp || (gtp->flags & GTP_VERSION_MASK) != GTP_VERSION_1)
		return KIND_UNPARSABLE;
	__u32 message_len = packet->datagram_len - sizeof(struct udphdr);
	__u32 stated_len = bpf_ntohs(gtp->length) + sizeof(*gtp);

	packet->teid = gtp->teid;
	if (unlikely(gtp->type != GTP_G_PDU)) {
		if (stated_len > message_len)
			return KIND_UNPARSABLE;
		switch (gtp->type) {
		case GTP_END_MARKER:
			return KIND_END_MARKER;
		case GTP_ECHO_REQUEST:
		case GTP_ECHO_RESPONSE:
		case GTP_ERROR_INDICATION:
		case GTP_SUPPORTED_EXTENSIONS:
			return KIND_SIGNALLING;
		}
		return KIND_UNPARSABLE;
	}

	__u32 inner_offset = offset + sizeof(*gtp);

	if (gtp->flags & GTP_OPTIONAL_FIELDS) {
		inner_offset = skip_gtp_options(frame, inner_offset, gtp->flags);
		if (!inner_offset)
			return KIND_UNPARSABLE;
	}
	__u32 header_len = inner_offset - offset;

	// Some senders leave bytes after the message. They do not count, unless the inner packet claims them.
	// Others count the header in its length, which does no harm if the inner packet is whole.
	if (stated_len != message_len) {
		__u32 claimed_len = header_len + stated_ip_len(frame, inner_offset);

		if (stated_len > message_len && (claimed_len != message_len || stated_len != message_len + sizeof(*gtp)))
			return KIND_UNPARSABLE;
		stated_len = lesser(greater(stated_len, claimed_len), message_len);
	}
	if (header_len >= stated_len)
		return KIND_UNPARSABLE;
	packet->gtp_header_len = header_len;
	packet->inner_len = stated_len - header_len;
	packet->inner_offset = inner_offset;
	return KIND_USER_DATA;
}

static __always_inline bool is_signalling_port(__be16 port)
{
	return port == bpf_htons(PORT_GTP_C) || port == bpf_htons(PORT_NTP) || port == bpf_htons(PORT_PTP_EVENT) ||
	       port == bpf_htons(PORT_PTP_GENERAL);
}

static __always_inline enum kind parse_udp(const struct frame *frame, __u32 offset, struct packet *packet)
{
	struct udphdr *udp = frame_at(frame, offset, sizeof(*udp));

	if (!udp)
		return KIND_UNPARSABLE;
	__u32 len = bpf_ntohs(udp->len);

	if (len < sizeof(*udp) || (len > packet->ip.payload_len && !packet->ip.is_fragment))
		return KIND_UNPARSABLE;
	packet->datagram_len = len;
	if (likely(udp->dest == bpf_htons(PORT_GTP_U)))
		return parse_gtp(frame, offset + sizeof(*udp), packet);

	packet->teid = *(__u32 *)udp;
	if (is_signalling_port(udp->source) || is_signalling_port(udp->dest))
		return KIND_SIGNALLING;
	// An echo is answered to the port that it came from.
	struct gtp_header *gtp = frame_at(frame, offset + sizeof(*udp), sizeof(*gtp));

	if (udp->source == bpf_htons(PORT_GTP_U) && gtp && (gtp->flags & GTP_VERSION_MASK) == GTP_VERSION_1 &&
	    gtp->type == GTP_ECHO_RESPONSE)
		return KIND_SIGNALLING;
	return KIND_OTHER;
}

static __always_inline enum kind parse_transport(const struct frame *frame, __u32 offset, struct packet *packet)
{
	if (likely(packet->ip.protocol == IPPROTO_UDP && !packet->ip.is_later_fragment))
		return parse_udp(frame, offset, packet);
	if (packet->ip.is_later_fragment)
		return KIND_LATER_FRAGMENT;
	if (packet->ip.protocol == IPPROTO_SCTP)
		return KIND_SIGNALLING;
	if (packet->ip.protocol == IPPROTO_ESP)
		return KIND_ESP;
	__u8 *start = frame_at(frame, offset, 4);

	if (start && packet->ip.protocol == IPPROTO_ICMPV6 && *start >= ND_FIRST_TYPE && *start <= ND_LAST_TYPE)
		return KIND_SIGNALLING;
	if (start && packet->ip.protocol == IPPROTO_TCP)
		packet->teid = *(__u32 *)start;
	return KIND_OTHER;
}

static __always_inline bool is_vlan_type(__be16 type)
{
	return type == bpf_htons(ETH_P_8021Q) || type == bpf_htons(ETH_P_8021AD) || type == bpf_htons(ETH_P_QINQ1);
}

// Returns the EtherType of what starts at *offset. A tag that the NIC has stripped is not in the frame.
static __always_inline __be16 parse_link(const struct frame *frame, __u32 *offset)
{
	if (!settings.has_ethernet) {
		__u8 *version = frame_at(frame, 0, 1);

		*offset = 0;
		return version && *version >> 4 == 6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
	}
#pragma unroll
	for (int tags = 0; tags <= MAX_VLAN_TAGS; tags++) {
		*offset = ETH_HLEN + tags * 4;
		__be16 *type = frame_at(frame, *offset - sizeof(*type), sizeof(*type));

		if (!type)
			break;
		if (likely(!is_vlan_type(*type)))
			return *type;
	}
	return 0;
}

static __always_inline enum kind parse(const struct frame *frame, struct packet *packet)
{
	__be16 type = parse_link(frame, &packet->ip_offset);
	__u32 offset;

	if (likely(type == bpf_htons(ETH_P_IP)))
		offset = parse_ipv4(frame, packet->ip_offset, &packet->ip);
	else if (type == bpf_htons(ETH_P_IPV6))
		offset = parse_ipv6(frame, packet->ip_offset, &packet->ip);
	else
		return KIND_NOT_IP;
	if (unlikely(!offset || offset + packet->ip.payload_len > frame->len)) {
		// It must not be taken for a piece of somebody else's packet.
		packet->ip.is_fragment = false;
		return KIND_UNPARSABLE;
	}
	return parse_transport(frame, offset, packet);
}

// Verified on their own, since the paths through the parser would multiply those that follow it.
SLOW_PATH __u32 parse_xdp(struct xdp_md *xdp, struct packet *packet)
{
	struct frame frame = frame_of_xdp(xdp);

	return packet ? parse(&frame, packet) : KIND_NOT_IP;
}

SLOW_PATH __u32 parse_skb(struct __sk_buff *skb, struct packet *packet)
{
	struct frame frame = frame_of_skb(skb);

	return packet ? parse(&frame, packet) : KIND_NOT_IP;
}
