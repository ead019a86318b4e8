// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Decides a packet's bearer, lane, mark and site, and whether its bearer's limits let it through.
#pragma once

#include "bucket.h"
#include "flow.h"
#include "lookup.h"

static __always_inline bool polices_ingress(void)
{
	return switches.police_ingress;
}

// Loopback also carries all the host's own business, between addresses that a site's prefix may hold.
static __always_inline bool is_tunnelled(enum kind kind)
{
	return kind == KIND_USER_DATA || kind == KIND_END_MARKER || kind == KIND_LATER_FRAGMENT;
}

// Classifies a packet that belongs to no bearer. It keeps its mark.
SLOW_PATH __u32 classify_other(const struct packet *packet, __u32 egress, struct classification *cls)
{
	if (!packet || !cls)
		return 0;
	enum kind kind = packet->kind;
	const struct ip_header *ip = &packet->ip;
	__u32 site = site_at_end(ip, egress);

	if (site == SITE_TRANSIT)
		return 0;
	if (is_tunnelled(kind) || kind == KIND_UNPARSABLE) {
		__u32 other_end = site_at_end(ip, !egress);

		// A packet that passes both hooks is counted at the one where it crosses its site.
		if (other_end == SITE_TRANSIT || (!site && (other_end || settings.is_loopback)))
			return 0;
	}
	struct link_model *model = site ? element(&link_models, link_of(site, true)) : NULL;

	if (kind == KIND_USER_DATA) {
		count_reason(PASS_UNKNOWN_TUNNEL);
		if (model)
			atomic_add(model->unknown, 1);
	} else if (kind == KIND_ESP && model) {
		count_reason(PASS_ESP);
		atomic_add(model->esp, 1);
	} else if (kind == KIND_UNPARSABLE) {
		count_reason(PASS_UNPARSABLE);
	} else if (kind == KIND_LATER_FRAGMENT) {
		count_reason(PASS_STRAY_FRAGMENT);
	}
	if (settings.is_loopback && !is_tunnelled(kind))
		return 0;

	cls->site = site;
	cls->cell = hashed_cell(hash_tunnel(ip->destination.high ^ ip->source.low, ip->destination.low, packet->teid));
	cls->claim = kind == KIND_END_MARKER ? CLAIM_RIGHT : CLAIM_SHARE;
	cls->treatment.lane = kind == KIND_SIGNALLING ? LANE_SIGNALLING : LANE_BEST_EFFORT;
	cls->treatment.cost = kind == KIND_SIGNALLING ? COST_LEAST : COST_MOST;
	return 0;
}

// Returns the slot that the packet's tunnel has, if it is to be used for this packet.
static __always_inline struct slot *slot_for(const struct packet *packet, __u32 *index)
{
	if (unlikely(packet->kind != KIND_USER_DATA && packet->kind != KIND_END_MARKER))
		return NULL;
	struct slot *slot = find_slot(&packet->ip.destination, packet->teid, index);

	if (slot && unlikely(slot->treatment.flags & SLOT_CLOSING) && packet->kind == KIND_USER_DATA) {
		// This data goes as best effort, so the End Marker that follows it must too.
		slot->treatment.lane = LANE_BEST_EFFORT;
		slot->treatment.dscp = KEEP_DSCP;
		return NULL;
	}
	return slot;
}

static __always_inline struct treatment treatment_of(const struct slot *slot)
{
	__u32 word = READ_ONCE(*(__u32 *)&slot->treatment);

	return (struct treatment){word, word >> 8, word >> 16, word >> 24};
}

// These two return the reason for a drop, if any. Nothing is counted or spent yet.
static __always_inline __u32 check_limits(const struct slot *slot, __u32 index, struct treatment treatment, __u32 len)
{
	return (treatment.flags & SLOT_LIMITED) && unlikely(shortfall(slot, len) > 0) ? extend_allowance(index, len) : REASON_NONE;
}

static __always_inline __u32 classify_bearer(const struct frame *frame, const struct packet *packet, struct slot *slot,
					  __u32 index, bool egress, struct classification *cls)
{
	struct treatment treatment = treatment_of(slot);

	// Each direction has one hook, so a packet that passes both is charged once.
	if (unlikely(!(treatment.flags & SLOT_EGRESS) == egress))
		return REASON_NONE;
	cls->treatment = treatment;
	cls->cell = index;
	cls->budget_ms = slot->budget_ms;
	if (likely(packet->kind == KIND_USER_DATA && !(treatment.flags & SLOT_FORWARDING))) {
		// A first fragment is judged by what it carries, and the rest is paid as a debt.
		__u32 len = unlikely(packet->ip.is_fragment) ? lesser(packet->inner_len, packet->ip.payload_len) : packet->inner_len;
		__u32 reason = check_limits(slot, index, treatment, len);

		cls->slot = index;
		if (reason)
			return reason;
	}
	if (!egress && (likely(!polices_ingress()) || (treatment.flags & SLOT_RESERVED)))
		return REASON_NONE;

	cls->site = slot->site;
	if (unlikely(!cls->site)) {
		__u32 site = site_at_end(&packet->ip, egress);

		cls->site = site == SITE_TRANSIT ? 0 : site;
	}
	if (unlikely(packet->kind == KIND_END_MARKER))
		cls->claim = CLAIM_RIGHT;
	else if (treatment.flags & SLOT_RESERVED)
		cls->claim = claim_guarantee(slot->buckets[1], packet->inner_len);
	else if (unlikely(slot->flow_set))
		classify_by_flow(frame, packet->inner_offset, slot->flow_set, egress, cls);
	return REASON_NONE;
}
