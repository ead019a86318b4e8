// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Gives a frame its lane's 802.1p priority code point (PCP).
#pragma once

#include "parse.h"

#define PCP_SHIFT 13
#define NOT_PCP 0x1fff

// The tag may be yet to come from a VLAN device, beside the frame for the NIC to insert, or in the frame.
// Of two tags, the backhaul reads the outer one.
SLOW_PATH __u32 set_pcp(struct __sk_buff *skb, __u32 lane)
{
	__u32 pcp = settings.pcp[(lane - 1) & (LANES - 1)];

	if (pcp == KEEP_PCP)
		return 0;
	if (settings.keeps_priority)
		SET_CONTEXT(skb, priority, PCP_PRIORITY + CLASS_LANE_BASE + lane);
	if (skb->vlan_present) {
		__u32 protocol = skb->vlan_proto, before = skb->vlan_tci, after = (before & NOT_PCP) | pcp << PCP_SHIFT;

		if (after != before && !bpf_skb_vlan_pop(skb))
			bpf_skb_vlan_push(skb, protocol, after);
		return 0;
	}
	struct frame frame = frame_of_skb(skb);
	__be16 *tag = settings.has_ethernet ? frame_at(&frame, 2 * ETH_ALEN, 4) : NULL;

	if (tag && is_vlan_type(tag[0]))
		tag[1] = (tag[1] & bpf_htons(NOT_PCP)) | bpf_htons(pcp << PCP_SHIFT);
	return 0;
}
