// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Keeps a fragment that comes ahead of its first, until the first has shown whose it is.
//
// At a busy site such a fragment would wait as best effort while its first took a better lane, and a receiver gives
// up on a datagram whose fragments are far apart. The strays of a policed flood would also fill the site.
#pragma once

#include "fragment.h"
#include "queue.h"

#define MAX_HELD 8 // of one datagram
#define MAX_HELD_LEN 2048

struct held_key {
	struct address source, destination;
	__u32 id;
	__u32 ordinal;
};

struct held_fragment {
	__u32 len;
	__u8 frame[MAX_HELD_LEN];
};

// The first fragment comes within microseconds, so few are ever in use. The others are pushed out.
MAP(held_fragments, BPF_MAP_TYPE_LRU_HASH, 0, struct held_key, struct held_fragment, 1024);
// A fragment is too large for the stack.
MAP(hold_buffer, BPF_MAP_TYPE_PERCPU_ARRAY, 0, __u32, struct held_fragment, 1);

// Returns a length from 1 to MAX_HELD_LEN as it is. An older verifier loses a bound that comes from a comparison
// once clang has copied the register, and keeps one that comes from a mask.
static __always_inline __u64 bounded(__u64 len)
{
	asm volatile("" : "+r"(len));
	return ((len - 1) & (MAX_HELD_LEN - 1)) + 1;
}

// Returns whether the fragment has been kept.
SLOW_PATH __u32 hold_fragment(struct __sk_buff *skb, const struct ip_header *ip, __u32 site)
{
	struct held_fragment *buffer = element(&hold_buffer, 0);

	if (settings.observe || !ip || !buffer || ip->protocol != IPPROTO_UDP || !is_busy(site))
		return false;
	struct reassembly *reassembly = reassembly_of(ip, SCOPE_EGRESS);
	__u32 len = skb->len;

	if (!reassembly || reassembly->held >= MAX_HELD || len > MAX_HELD_LEN || bpf_skb_load_bytes(skb, 0, buffer->frame, bounded(len)))
		return false;
	struct held_key key = {ip->source, ip->destination, ip->fragment_id, reassembly->held};

	buffer->len = len;
	if (bpf_map_update_elem(&held_fragments, &key, buffer, BPF_ANY))
		return false;
	reassembly->held++;
	return true;
}

// Sends the fragments that were kept for a first one, each as a copy made in its buffer. They meet tc_egress again,
// now behind their first.
SLOW_PATH __u32 release_fragments(struct __sk_buff *skb, const struct packet *packet)
{
	if (!packet)
		return 0;
	struct held_key key = {packet->ip.source, packet->ip.destination, packet->ip.fragment_id};

#pragma nounroll
	for (__u32 i = 0; i < MAX_HELD && i < packet->held; i++) {
		key.ordinal = i;
		const struct held_fragment *held = bpf_map_lookup_elem(&held_fragments, &key);

		if (!held || bpf_skb_change_tail(skb, held->len, 0) || bpf_skb_store_bytes(skb, 0, held->frame, bounded(held->len), 0))
			break;
		bpf_clone_redirect(skb, skb->ifindex, 0);
	}
	return 0;
}
