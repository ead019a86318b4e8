// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Carries out what is decided for a packet, and counts it.
#pragma once

#include "mark.h"
#include "queue.h"
#include "route.h"

enum fate {
	FATE_PASS,
	FATE_GONE, // dropped, or another has gone in its place
	FATE_UNDECIDED,
};

// Takes a routed packet to its site. Returns an admission, or the reason for a drop.
static __always_inline __u32 send(const struct frame *frame, __u32 ip_offset, const struct route *route, bool leaving)
{
	bool crosses_site = route->site && (leaving || route->treatment.lane != LANE_SIGNALLING);
	struct link_lease *lease = crosses_site ? element(&link_leases, link_of(route->site, leaving)) : NULL;
	__u32 outcome = likely(lease) ? admit(route, lease, leaving, frame->len) : ADMIT_CALM;

	if (!leaving || unlikely(outcome < ADMIT_CALM))
		return outcome;
	if (!settings.observe) {
		if (route->treatment.dscp != KEEP_DSCP)
			mark(frame, ip_offset, route->treatment.dscp);
		if (likely(lease && outcome != ADMIT_UNQUEUED))
			select_lane(frame->context, route);
		if (unlikely(outcome == ADMIT_QUEUED))
			outcome = queue_clone(frame->context, route);
	}
	if (likely(lease && outcome >= ADMIT_CALM)) {
		struct lane_load *sent = &lease->sent[(route->treatment.lane - 1) & (LANES - 1)];

		sent->packets++;
		sent->bytes += frame->len;
	}
	return outcome;
}

static __always_inline __u32 drop_reason(__u32 outcome)
{
	return outcome < ADMIT_CALM ? outcome : REASON_NONE;
}

static __always_inline void count(struct slot *slot, __u32 index, __u32 outcome, __u32 packets, __u32 bytes)
{
	if (unlikely(drop_reason(outcome))) {
		struct cell *cell = element(&cells, index);

		count_reason(outcome);
		if (cell)
			atomic_add(cell->dropped, packets);
	} else if (likely(slot)) {
		atomic_add(slot->bytes, bytes);
		atomic_add(slot->packets, packets);
	}
}

static __always_inline enum fate fate_of(__u32 outcome, bool leaving)
{
	return !settings.observe && (drop_reason(outcome) || (leaving && outcome == ADMIT_QUEUED)) ? FATE_GONE : FATE_PASS;
}

// The short way, for a plain packet of a bearer that has nothing unusual about it. It decides as enforce_any would.
static __always_inline enum fate enforce_plain(const struct frame *frame, bool leaving)
{
	struct packet packet;
	__u32 index;

	if (unlikely(!parse_plain(frame, &packet)))
		return FATE_UNDECIDED;
	struct slot *slot = find_slot(&packet.ip.destination, packet.teid, &index);

	if (unlikely(!slot))
		return FATE_UNDECIDED;
	struct route route = {.cell = index, .site = leaving ? slot->site : 0, .treatment = treatment_of(slot)};

	if (unlikely((route.treatment.flags & (SLOT_LEAVING | SLOT_FORWARDING | SLOT_CLOSING)) != (leaving ? SLOT_LEAVING : 0) ||
		     (leaving ? !route.site || slot->flow_set : polices_arriving())))
		return FATE_UNDECIDED;
	__u32 outcome = check_limits(slot, index, route.treatment, packet.inner_len);

	if (leaving && likely(!outcome)) {
		if (route.treatment.flags & SLOT_RESERVED)
			route.claim = claim_guarantee(slot->buckets[1], packet.inner_len);
		outcome = send(frame, packet.ip_offset, &route, leaving);
	}
	count(slot, index, outcome, 1, packet.inner_len);
	return fate_of(outcome, leaving);
}

// packets is above 1 for a buffer that could not be split. They share the first one's bearer and fate.
static __always_inline enum fate enforce_any(const struct frame *frame, struct packet *packet, __u32 packets, bool leaving)
{
	struct route route = {.slot = NO_SLOT, .treatment.dscp = KEEP_DSCP};
	__u32 index, outcome = REASON_NONE;
	struct slot *slot = slot_for(packet, &index);

	if (slot) {
		outcome = route_bearer(frame, packet, slot, index, leaving, &route);
	} else {
		bool needs_site = leaving || polices_arriving();
		bool is_uncounted = packet->kind == KIND_OTHER || packet->kind == KIND_SIGNALLING;

		if (packet->kind == KIND_NOT_IP || (!needs_site && is_uncounted && !packet->ip.is_fragment))
			return FATE_PASS;
		if (packet->kind == KIND_LATER_FRAGMENT)
			outcome = recall_fragment(&packet->ip, leaving, &route);
		if (packet->kind != KIND_LATER_FRAGMENT || outcome == PASS_STRAY_FRAGMENT) {
			route_stranger(packet, leaving, &route);
			outcome = REASON_NONE;
		}
		if (!needs_site)
			route.site = 0;
	}
	if (!outcome)
		outcome = send(frame, packet->ip_offset, &route, leaving);
	if (!packet->ip.is_fragment || record_fragment(packet, leaving, &route, drop_reason(outcome)))
		count(element(&slots, route.slot), route.slot, outcome, packets, packet->inner_len);
	return fate_of(outcome, leaving);
}
