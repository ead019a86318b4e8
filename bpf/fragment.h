// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Gives every fragment of a packet the verdict of its first.
//
// A packet is counted and charged when all its bytes have been seen, so a first fragment that promises
// more than ever comes costs its bearer nothing.
//
// A fragment that comes ahead of its first shows no tunnel. On its way to a busy site it waits for the first, in
// hold.h. Anywhere else it passes as best effort. If it is dropped, so is the rest. If it passes and the first is
// then dropped, the receiver is told to forget it: see cancel_datagram.
#pragma once

#include "mark.h"
#include "parse.h"

#define FRAGMENT_LIFE_NS (2 * NS_PER_SECOND)

// On loopback one fragment passes both hooks, and each keeps its own record.
enum fragment_scope {
	SCOPE_INGRESS,
	SCOPE_EGRESS,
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
	struct classification cls;
	__u32 seen_len;
	__u32 total_len; // 0 until the first fragment is seen
	__u32 inner_len;
	__u16 stray_offset; // of a fragment that passed ahead of the first, or 0
	__u8 dropped_for;
	bool is_classified;
	__u32 held; // how many of its fragments hold.h has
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

// Takes the classification for a later fragment. Returns the reason that its packet was dropped for, or
// PASS_STRAY_FRAGMENT if the first fragment has not been seen.
SLOW_PATH __u32 recall_fragment(const struct ip_header *ip, __u32 scope, struct classification *cls)
{
	if (!ip || !cls)
		return PASS_STRAY_FRAGMENT;
	struct reassembly *reassembly = reassembly_of(ip, scope);

	if (!reassembly)
		return PASS_STRAY_FRAGMENT;
	if (!reassembly->is_classified)
		return reassembly->dropped_for ?: PASS_STRAY_FRAGMENT;
	*cls = reassembly->cls;
	cls->claim = CLAIM_RIGHT;
	return reassembly->dropped_for;
}

// Returns the reason that a fragment which came ahead of this first one was dropped for, if any was.
SLOW_PATH __u32 recall_strays(const struct ip_header *ip, __u32 scope)
{
	struct reassembly *reassembly = ip ? reassembly_of(ip, scope) : NULL;

	return reassembly && !reassembly->is_classified ? reassembly->dropped_for : REASON_NONE;
}

// Records what became of a fragment. Returns whether its packet's verdict is now known for the first time,
// in which case the packet's inner length is filled in. A first fragment learns of those ahead of it.
SLOW_PATH __u32 record_fragment(struct packet *packet, __u32 scope, const struct classification *cls, __u32 dropped_for)
{
	if (!packet || !cls)
		return false;
	struct reassembly *reassembly = reassembly_of(&packet->ip, scope);

	if (!reassembly)
		return false;
	if (!packet->ip.is_later_fragment) {
		// What was seen under an earlier first fragment belonged to a packet that never completed.
		if (reassembly->total_len)
			reassembly->seen_len = 0;
		reassembly->touched_at = bpf_ktime_get_ns();
		reassembly->cls = *cls;
		reassembly->is_classified = true;
		reassembly->total_len = greater(packet->datagram_len, 1);
		reassembly->inner_len = packet->inner_len;
		reassembly->dropped_for = REASON_NONE;
		packet->stray_offset = reassembly->stray_offset;
		packet->held = reassembly->held;
		reassembly->stray_offset = reassembly->held = 0;
	} else if (!reassembly->total_len && !dropped_for) {
		reassembly->stray_offset = packet->ip.fragment_offset;
	}
	// A drop is counted once the first fragment has shown whose it is.
	bool newly_dropped = dropped_for && !reassembly->dropped_for && reassembly->is_classified;

	if (dropped_for)
		reassembly->dropped_for = dropped_for;
	reassembly->seen_len += packet->ip.payload_len;
	if (!reassembly->total_len || reassembly->seen_len < reassembly->total_len)
		return newly_dropped;

	// The classification stays, for duplicates and for the fragments of protocols that state no total.
	packet->inner_len = reassembly->inner_len;
	reassembly->seen_len = 0;
	reassembly->total_len = 0;
	if (packet->ip.protocol == IPPROTO_UDP)
		reassembly->dropped_for = REASON_NONE;
	return newly_dropped || !dropped_for;
}

// The least that a first fragment of GTP-U carries, and so the least offset of any other.
#define CANCEL_LEN 16

// Turns a first fragment that was to be dropped into a short one that overlaps the stray. A receiver then discards
// all that it holds of the datagram, as RFC 8200 demands and Linux also does for IPv4. Otherwise the strays of
// a policed flood would fill its reassembly memory, and everybody's fragments would be lost. Returns the
// frame's new length, or 0.
static __always_inline __u32 cancel_datagram(const struct frame *frame, const struct packet *packet)
{
	struct iphdr *ip = frame_at(frame, packet->ip_offset, sizeof(*ip));
	__u32 offset = packet->stray_offset - CANCEL_LEN / 2, cut = packet->ip.payload_len - CANCEL_LEN;

	if (!ip || packet->stray_offset < CANCEL_LEN || packet->ip.payload_len < CANCEL_LEN)
		return 0;
	if (ip->version == 4) {
		rewrite_ipv4(ip, &ip->tot_len, bpf_htons(bpf_ntohs(ip->tot_len) - cut));
		rewrite_ipv4(ip, &ip->frag_off, bpf_htons(IPV4_MORE_FRAGMENTS | offset / 8));
		return packet->ip_offset + bpf_ntohs(ip->tot_len);
	}
	struct ipv6hdr *ipv6 = (void *)ip;
	struct ipv6_extension *fragment = frame_at(frame, packet->ip.fragment_header, sizeof(*fragment));
	__u32 len = packet->ip.fragment_header + sizeof(*fragment) + CANCEL_LEN;

	if (!fragment)
		return 0;
	ipv6->payload_len = bpf_htons(len - packet->ip_offset - sizeof(*ipv6));
	fragment->fragment_place = bpf_htons(IPV6_MORE_FRAGMENTS | offset);
	return len;
}
