// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Hands an egress packet to its lane.
#pragma once

#include "site.h"

// Written to the control block of a clone, which meets this program again on its way out.
#define CLONE_TAG_0 0x66697265
#define CLONE_TAG_1 0x6c616e65
// Written beside a class that tc_classify is to hand to HTB.
#define CLASS_TAG 0x636c7373

static __always_inline bool take_clone_tag(struct __sk_buff *skb)
{
	if (likely(skb->cb[0] != CLONE_TAG_0) || skb->cb[1] != CLONE_TAG_1)
		return false;
	SET_CONTEXT(skb, cb[0], 0);
	return true;
}

// Sends the packet to a class of its site's HTB. Class 0 is the queue that HTB serves ahead of all others.
static __always_inline void select_class(struct __sk_buff *skb, const struct link_lease *lease, __u32 minor)
{
	__u32 class = (CLASS_MAJOR << 16) + minor;

	if (settings.tx_queues > 1) {
		__u32 queue = lease->tx_queue_hash % settings.tx_queues;

		// The kernel reads this as a recorded receive queue, which counts from 1.
		SET_CONTEXT(skb, queue_mapping, queue + 1);
		class += queue << 16;
	}
	if (settings.keeps_priority) {
		SET_CONTEXT(skb, cb[2], CLASS_TAG);
		SET_CONTEXT(skb, cb[3], class);
	} else {
		SET_CONTEXT(skb, priority, class);
	}
}

static __always_inline void select_lane(struct __sk_buff *skb, const struct link_lease *lease, __u64 site, __u32 lane)
{
	__u32 minor = CLASS_LANE_BASE + lane;

	if (unlikely(lane == LANE_SIGNALLING || is_busy(site)))
		minor |= site << CLASS_SITE_SHIFT;
	select_class(skb, lease, minor);
}

static __always_inline __u32 selected_class(const struct __sk_buff *skb)
{
	return skb->cb[2] == CLASS_TAG ? skb->cb[3] : 0;
}

// Queues a clone in place of the packet. A packet that waits stays charged to the socket that sent it,
// and a gateway has one socket for all bearers: a full best-effort lane would make its sends fail for
// voice too. A clone belongs to no socket. Returns ADMIT_QUEUED, ADMIT_NOW if the packet must go itself,
// or the reason for a drop.
static __always_inline __u32 queue_clone(struct __sk_buff *skb, const struct classification *cls)
{
	SET_CONTEXT(skb, cb[0], CLONE_TAG_0);
	SET_CONTEXT(skb, cb[1], CLONE_TAG_1);
	long refused = bpf_clone_redirect(skb, skb->ifindex, 0);

	SET_CONTEXT(skb, cb[0], 0);
	if (likely(!refused))
		return ADMIT_QUEUED;
	// A full queue answers NET_XMIT_DROP, or -ENOBUFS on later kernels. Anything else is no reason to drop.
	if (refused < 0 && refused != -ENOBUFS)
		return ADMIT_NOW;
	return note_overflow(cls);
}
