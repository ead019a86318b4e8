// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Gives every fragment of a packet the fate of its first.
//
// A packet is counted and charged when all its bytes have been seen, so a first fragment that promises
// more than ever comes costs its bearer nothing.
#pragma once

#include "maps.h"

#define FRAGMENT_LIFE_NS (2 * NS_PER_SECOND)

// On loopback one fragment passes both hooks, and each keeps its own record.
enum fragment_scope {
	SCOPE_ARRIVING,
	SCOPE_LEAVING,
	SCOPE_INNER,
};

struct fragment_key {
	struct address source, destination;
	__u32 id;
	__u16 protocol;
	__u16 scope;
};

struct reassembly {
	__u64 touched_at;
	struct route route;
	__u32 seen_len;
	__u32 total_len; // 0 until the first fragment is seen
	__u32 inner_len;
	__u16 dropped_for;
	__u16 has_route;
};

MAP(reassemblies, BPF_MAP_TYPE_LRU_HASH, 0, struct fragment_key, struct reassembly, 16384);

static __always_inline struct reassembly *reassembly_of(const struct ip_header *ip, enum fragment_scope scope)
{
	struct fragment_key key = {ip->source, ip->destination, ip->fragment_id, ip->protocol, scope};
	struct reassembly fresh = {.touched_at = bpf_ktime_get_ns()};
	struct reassembly *known = bpf_map_lookup_elem(&reassemblies, &key);

	if (!known) {
		bpf_map_update_elem(&reassemblies, &key, &fresh, BPF_NOEXIST);
		return bpf_map_lookup_elem(&reassemblies, &key);
	}
	if ((__s64)(fresh.touched_at - known->touched_at) > (__s64)FRAGMENT_LIFE_NS)
		*known = fresh;
	return known;
}

// Takes the route for a later fragment. Returns the reason that its packet was dropped for, or
// PASS_STRAY_FRAGMENT if the first fragment has not been seen.
SLOW_PATH __u32 recall_fragment(const struct ip_header *ip, __u32 scope, struct route *route)
{
	if (!ip || !route)
		return PASS_STRAY_FRAGMENT;
	struct reassembly *reassembly = reassembly_of(ip, scope);

	if (!reassembly || !reassembly->has_route)
		return PASS_STRAY_FRAGMENT;
	*route = reassembly->route;
	route->claim = CLAIM_RIGHT;
	return reassembly->dropped_for;
}

// Records what became of a fragment. Returns whether its packet's fate is now known for the first time,
// in which case the packet's inner length is filled in.
SLOW_PATH __u32 record_fragment(struct packet *packet, __u32 scope, const struct route *route, __u32 dropped_for)
{
	if (!packet || !route)
		return false;
	struct reassembly *reassembly = reassembly_of(&packet->ip, scope);

	if (!reassembly)
		return false;
	if (!packet->ip.is_later_fragment) {
		// What was seen under an earlier first fragment belonged to a packet that never completed.
		if (reassembly->total_len)
			reassembly->seen_len = 0;
		reassembly->touched_at = bpf_ktime_get_ns();
		reassembly->route = *route;
		reassembly->has_route = true;
		reassembly->total_len = greater(packet->datagram_len, 1);
		reassembly->inner_len = packet->inner_len;
		reassembly->dropped_for = REASON_NONE;
	}
	bool newly_dropped = dropped_for && !reassembly->dropped_for;

	if (dropped_for)
		reassembly->dropped_for = dropped_for;
	reassembly->seen_len += packet->ip.payload_len;
	if (!reassembly->total_len || reassembly->seen_len < reassembly->total_len)
		return newly_dropped;

	// The route stays, for duplicates and for the fragments of protocols that state no total.
	packet->inner_len = reassembly->inner_len;
	reassembly->seen_len = 0;
	reassembly->total_len = 0;
	if (packet->ip.protocol == IPPROTO_UDP)
		reassembly->dropped_for = REASON_NONE;
	return newly_dropped || !dropped_for;
}
