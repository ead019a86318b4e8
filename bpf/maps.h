// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The maps. The agent sizes the first three by max_bearers.
#pragma once

#include "packet.h"

volatile const struct settings settings;

// A mappable array starts on a page, so that its slots line up with cache lines.
#define SHARED_ARRAY(name, value_type, entries)      \
	struct {                                     \
		__uint(type, BPF_MAP_TYPE_ARRAY);    \
		__uint(map_flags, BPF_F_MMAPABLE);   \
		__uint(max_entries, entries);        \
		__type(key, __u32);                  \
		__type(value, value_type);           \
	} name SEC(".maps")

#define MAP(name, kind, flags, key_type, value_type, entries) \
	struct {                                              \
		__uint(type, kind);                           \
		__uint(map_flags, flags);                     \
		__uint(max_entries, entries);                 \
		__type(key, key_type);                        \
		__type(value, value_type);                    \
	} name SEC(".maps")

#define LINKS (2 * (MAX_SITE + 1))

SHARED_ARRAY(slots, struct slot, 1);
SHARED_ARRAY(cells, struct cell, 1);
SHARED_ARRAY(buckets, struct bucket, 1);
SHARED_ARRAY(link_limits, struct link_limits, LINKS);
MAP(link_models, BPF_MAP_TYPE_ARRAY, 0, __u32, struct link_model, LINKS);
MAP(link_leases, BPF_MAP_TYPE_PERCPU_ARRAY, 0, __u32, struct link_lease, LINKS);
MAP(sites, BPF_MAP_TYPE_LPM_TRIE, BPF_F_NO_PREALLOC, struct site_key, __u32, 262144);
MAP(flow_sets, BPF_MAP_TYPE_HASH, BPF_F_NO_PREALLOC, __u32, struct flow_set, 131072);
MAP(reasons, BPF_MAP_TYPE_PERCPU_ARRAY, 0, __u32, __u64, REASONS);

// Every packet reads this. In a section of its own it is a map like the others, but needs no look-up.
struct switches switches SEC(".data.switches");

static __always_inline __u32 link_of(__u32 site, bool egress)
{
	return site * 2 + !egress;
}

static __always_inline void count_reason(__u32 reason)
{
	__u64 *count = element(&reasons, reason);

	if (count)
		(*count)++;
}
