// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Picks an application's packets out of a bearer by their inner headers.
#pragma once

#include "fragment.h"
#include "lookup.h"
#include "parse.h"

struct inner_packet {
	struct ip_header ip;
	__u16 source_port, destination_port;
	__u32 has_ports;
};

static __always_inline bool end_matches(const struct flow_end *end, const struct address *address, __u16 port)
{
	return !(((address->high ^ end->address.high) & end->mask.high) | ((address->low ^ end->address.low) & end->mask.low)) &&
	       port >= end->first_port && port <= end->last_port;
}

// Returns the treatment of the first rule that matches, or one with no lane.
static __always_inline struct treatment first_match(const struct flow_set *set, const struct inner_packet *inner, bool is_uplink)
{
	struct address device = is_uplink ? inner->ip.source : inner->ip.destination;
	struct address remote = is_uplink ? inner->ip.destination : inner->ip.source;
	__u16 device_port = is_uplink ? inner->source_port : inner->destination_port;
	__u16 remote_port = is_uplink ? inner->destination_port : inner->source_port;

#pragma nounroll
	for (__u64 i = 0; i < MAX_FLOWS && i < READ_ONCE(set->count); i++) {
		const struct flow *flow = &set->flows[i];

		if ((flow->protocol && flow->protocol != inner->ip.protocol) || ((flow->dscp ^ inner->ip.dscp) & flow->dscp_mask) ||
		    flow->needs_ports > inner->has_ports)
			continue;
		if (end_matches(&flow->device, &device, device_port) && end_matches(&flow->remote, &remote, remote_port))
			return flow->treatment;
	}
	return (struct treatment){};
}

SLOW_PATH __u32 apply_flows(const struct inner_packet *inner, __u32 flow_set, __u32 is_uplink, struct classification *cls)
{
	const struct flow_set *set = bpf_map_lookup_elem(&flow_sets, &flow_set);

	if (!inner || !cls || !set)
		return false;
	struct treatment treatment = first_match(set, inner, is_uplink);
	// Only the first fragment has the ports.
	struct reassembly *reassembly = inner->ip.is_fragment ? reassembly_of(&inner->ip, SCOPE_INNER) : NULL;

	if (reassembly && !inner->ip.is_later_fragment) {
		reassembly->cls.slot = cls->slot;
		reassembly->cls.treatment = treatment;
		reassembly->is_classified = true;
	} else if (reassembly && reassembly->is_classified && reassembly->cls.slot == cls->slot) {
		treatment = reassembly->cls.treatment;
	}
	if (!treatment.lane)
		return false;
	// What the rest of the bearer uses in another lane is not held against the flow.
	if (treatment.lane != cls->treatment.lane)
		cls->cell = hashed_cell(hash_tunnel(0, cls->slot, treatment.lane << 24));
	treatment.flags = cls->treatment.flags;
	cls->treatment = treatment;
	return true;
}

static __always_inline bool parse_inner(const struct frame *frame, __u32 offset, struct inner_packet *inner)
{
	__u8 *version = frame_at(frame, offset, 1);

	if (!version)
		return false;
	offset = *version >> 4 == 6 ? parse_ipv6(frame, offset, &inner->ip) : parse_ipv4(frame, offset, &inner->ip);
	if (!offset)
		return false;
	__be16 *ports = frame_at(frame, offset, 4);
	__u8 protocol = inner->ip.protocol;

	if (ports && !inner->ip.is_later_fragment && (protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_SCTP)) {
		inner->source_port = bpf_ntohs(ports[0]);
		inner->destination_port = bpf_ntohs(ports[1]);
		inner->has_ports = true;
	}
	return true;
}

SLOW_PATH __u32 parse_inner_xdp(struct xdp_md *xdp, __u32 offset, struct inner_packet *inner)
{
	struct frame frame = frame_of_xdp(xdp);

	return inner && parse_inner(&frame, offset, inner);
}

SLOW_PATH __u32 parse_inner_skb(struct __sk_buff *skb, __u32 offset, struct inner_packet *inner)
{
	struct frame frame = frame_of_skb(skb);

	return inner && parse_inner(&frame, offset, inner);
}

static __always_inline void classify_by_flow(const struct frame *frame, __u32 offset, __u32 flow_set, bool egress,
					  struct classification *cls)
{
	struct inner_packet inner = {};

	if (frame->in_xdp ? parse_inner_xdp(frame->context, offset, &inner) : parse_inner_skb(frame->context, offset, &inner))
		apply_flows(&inner, flow_set, egress == settings.uplink_is_egress, cls);
}
