// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finds a tunnel's slot and an address's site.
//
// The table is open-addressed, and only the agent writes its keys. A slot never moves, since other CPUs
// may be adding to its counters. In place of tombstones each slot counts the keys that probed past it,
// and a search ends where that count is 0.
#pragma once

#include "maps.h"

#define GOLDEN_RATIO 0x9e3779b97f4a7c15ULL

// The agent computes the same, in dataplane/internal/table.
static __always_inline __u32 hash_tunnel(__u64 high, __u64 low, __u32 teid)
{
	__u64 hash = (high * GOLDEN_RATIO ^ low ^ teid) * GOLDEN_RATIO;

	return (hash ^ hash >> 32) * GOLDEN_RATIO >> 32;
}

static __always_inline bool slot_matches(const struct slot *slot, __u64 high, __u64 low, __u32 teid)
{
	return slot->teid == teid && slot->address.low == low && slot->address.high == high &&
	       (READ_ONCE(slot->treatment.flags) & SLOT_LIVE);
}

SLOW_PATH __u32 probe_after(__u32 index, __u64 high, __u64 low, __u32 teid)
{
#pragma nounroll
	for (int probes = 1; probes < MAX_PROBES; probes++) {
		// The agent leaves MAX_PROBES slots after the last home, so a search never wraps.
		struct slot *slot = element(&slots, ++index);

		if (!slot)
			break;
		if (slot_matches(slot, high, low, teid))
			return index;
		if (!slot->displaced)
			break;
	}
	return NO_SLOT;
}

static __always_inline struct slot *find_slot(const struct address *address, __u32 teid, __u32 *index)
{
	*index = (__u64)hash_tunnel(address->high, address->low, teid) * settings.slots >> 32;
	struct slot *slot = element(&slots, *index);

	if (!slot || likely(slot_matches(slot, address->high, address->low, teid)))
		return slot;
	if (!slot->displaced)
		return NULL;
	*index = probe_after(*index, address->high, address->low, teid);
	return element(&slots, *index);
}

// Returns a site, SITE_TRANSIT or 0.
SLOW_PATH __u32 site_of(__u64 high, __u64 low)
{
	struct site_key key = {128, {high, high >> 32, low, low >> 32}};
	__u32 *site = bpf_map_lookup_elem(&sites, &key);

	return site ? *site : 0;
}

// A site's addresses are at the far end for a gateway, and at the near end for an eNodeB.
static __always_inline __u32 site_at_end(const struct ip_header *ip, bool egress)
{
	if (egress != settings.uplink_is_egress)
		return site_of(ip->destination.high, ip->destination.low);
	return site_of(ip->source.high, ip->source.low);
}

static __always_inline __u32 hashed_cell(__u32 hash)
{
	return settings.slots + MAX_PROBES + hash % HASHED_CELLS;
}
