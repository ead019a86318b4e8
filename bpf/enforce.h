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
	__u32 outcome = ADMIT_CALM;

	if (lease && !take_from_lease(lease, route->treatment.lane, frame->len))
		outcome = consult_model(route, link_of(route->site, leaving), frame->len);
	if (!leaving || outcome < ADMIT_CALM)
		return outcome;
	// PTP and NTP need their transmit timestamps, which a clone has no socket to deliver to.
	if (outcome == ADMIT_QUEUED && route->slot == NO_SLOT && route->treatment.lane == LANE_SIGNALLING)
		outcome = ADMIT_CALM;
	if (!settings.observe) {
		if (route->treatment.dscp != KEEP_DSCP)
			mark(frame, ip_offset, route->treatment.dscp);
		if (lease && outcome != ADMIT_UNQUEUED)
			select_lane(frame->context, route->site, route->treatment.lane);
		if (outcome == ADMIT_QUEUED)
			outcome = queue_clone(frame->context, route);
	}
	if (lease && outcome >= ADMIT_CALM)
		count_sent(lease, route->treatment.lane, frame->len);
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
