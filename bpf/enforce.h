// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Carries out what is decided for a packet, and counts it.
#pragma once

#include "classify.h"
#include "hold.h"
#include "vlan.h"

enum verdict {
	VERDICT_PASS,
	VERDICT_CONSUMED, // dropped, or another has gone in its place
	VERDICT_UNDECIDED,
};

// A probe measures the link's queue, and must not wait in ours. It still takes its bytes from the site.
static __always_inline __u32 transmit_probe(struct __sk_buff *skb, const struct link_lease *lease, struct classification *cls)
{
	cls->treatment.lane = LANE_VOICE;
	cls->claim = CLAIM_RIGHT;
	consult_models(cls, link_of(cls->site, true), skb->len);
	if (settings.observe)
		return ADMIT_NOW;
	select_class(skb, lease, 0);
	if (settings.sets_pcp)
		set_pcp(skb, LANE_BEST_EFFORT);
	return ADMIT_NOW;
}

// Marks an admitted packet and queues it. Returns an admission, or the reason for a drop.
static __always_inline __u32 transmit(struct __sk_buff *skb, const struct packet *packet, const struct classification *cls,
				      struct link_lease *lease, __u32 admission)
{
	struct frame frame = frame_of_skb(skb);
	__u32 lane = cls->treatment.lane, outcome = admission & ~ADMIT_MARKED;

	// PTP and NTP need their transmit timestamps, which a clone has no socket to deliver to.
	if (outcome == ADMIT_QUEUED && cls->slot == NO_SLOT && lane == LANE_SIGNALLING)
		outcome = ADMIT_NOW;
	if (!settings.observe) {
		if (cls->treatment.dscp != KEEP_DSCP)
			mark(&frame, packet->ip_offset, cls->treatment.dscp);
		if (admission & ADMIT_MARKED)
			mark_congestion(skb, packet);
		if (settings.sets_pcp && (lease || cls->slot != NO_SLOT))
			set_pcp(skb, lane);
		if (lease && outcome != ADMIT_UNQUEUED)
			select_lane(skb, lease, cls->site, lane);
		if (outcome == ADMIT_QUEUED)
			outcome = queue_clone(skb, cls);
	}
	if (lease && outcome >= ADMIT_NOW)
		count_sent(lease, lane, frame.len);
	return outcome;
}

// Takes a classified packet to its site. Returns an admission, or the reason for a drop.
static __always_inline __u32 send(const struct frame *frame, const struct packet *packet, struct classification *cls, bool egress)
{
	struct __sk_buff *skb = frame->context;
	bool crosses_site = cls->site && (egress || cls->treatment.lane != LANE_SIGNALLING);
	struct link_lease *lease = crosses_site ? element(&link_leases, link_of(cls->site, egress)) : NULL;
	__u32 outcome = ADMIT_NOW, len = egress ? skb->len : frame->len;

	if (egress && lease && unlikely(skb->priority == PROBE_PRIORITY))
		return transmit_probe(skb, lease, cls);
	if (lease && !take_from_lease(lease, cls->treatment.lane, len)) {
		// Only a packet that finds a queue needs this, and its site is then busy.
		if (egress && (cls->treatment.lane == LANE_SIGNALLING || is_busy(cls->site)))
			cls->transport = transport_of(skb, packet);
		outcome = consult_models(cls, link_of(cls->site, egress), len);
	}
	return egress && outcome >= ADMIT_NOW ? transmit(skb, packet, cls, lease, outcome) : outcome;
}

// Makes the fragment that cancel_datagram describes, and classifies it to follow the strays. Returns whether it could.
SLOW_PATH __u32 prepare_cancellation(struct __sk_buff *skb, const struct packet *packet, struct classification *cls)
{
	struct frame frame = frame_of_skb(skb);
	__u32 len = packet && cls ? cancel_datagram(&frame, packet) : 0;

	if (!len || bpf_skb_change_tail(skb, len, 0))
		return false;
	// The site is not yet known for a packet that was over its limits.
	__u32 site = site_at_end(&packet->ip, true);

	*cls = (struct classification){
		.slot = NO_SLOT,
		.cell = hashed_cell(0),
		.site = site == SITE_TRANSIT ? 0 : site,
		.claim = CLAIM_RIGHT,
		.treatment = {.lane = LANE_BEST_EFFORT, .dscp = KEEP_DSCP},
	};
	return true;
}

static __always_inline __u32 drop_reason(__u32 outcome)
{
	return outcome < ADMIT_NOW ? outcome : REASON_NONE;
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

static __always_inline enum verdict verdict_of(__u32 outcome, bool egress)
{
	return !settings.observe && (drop_reason(outcome) || (egress && outcome == ADMIT_QUEUED)) ? VERDICT_CONSUMED : VERDICT_PASS;
}

// Counts what has crossed a site's link towards the host, whatever becomes of it here.
static __always_inline void note_arrival(const struct slot *slot, __u32 frame_len, __u32 inner_len, __u32 dropped_for)
{
	if (unlikely(dropped_for || is_sample(slot->bytes, inner_len)))
		count_arrival(slot->site, frame_len, dropped_for ? 0 : inner_len);
}

// packets is above 1 for a buffer that could not be split. They share the first one's bearer and verdict.
static __always_inline enum verdict enforce_slow(const struct frame *frame, struct packet *packet, __u32 packets, bool egress)
{
	struct classification cls = {.slot = NO_SLOT, .treatment.dscp = KEEP_DSCP};
	__u32 index, outcome = REASON_NONE;
	struct slot *slot = slot_for(packet, &index);

	if (slot) {
		outcome = classify_bearer(frame, packet, slot, index, egress, &cls);
	} else {
		bool needs_site = egress || polices_ingress();
		bool is_uncounted = packet->kind == KIND_OTHER || packet->kind == KIND_SIGNALLING;

		if (packet->kind == KIND_NOT_IP || (!needs_site && is_uncounted && !packet->ip.is_fragment))
			return VERDICT_PASS;
		if (packet->kind == KIND_LATER_FRAGMENT)
			outcome = recall_fragment(&packet->ip, egress, &cls);
		if (packet->kind != KIND_LATER_FRAGMENT || outcome == PASS_STRAY_FRAGMENT) {
			classify_other(packet, egress, &cls);
			outcome = REASON_NONE;
			if (egress && packet->kind == KIND_LATER_FRAGMENT && hold_fragment(frame->context, &packet->ip, cls.site))
				return VERDICT_CONSUMED;
			if (!egress && cls.site && packet->kind != KIND_LATER_FRAGMENT)
				count_arrival(cls.site, greater(frame->len, packet->datagram_len), 0);
		}
		if (!needs_site)
			cls.site = 0;
	}
	bool is_first_fragment = packet->ip.is_fragment && !packet->ip.is_later_fragment;

	if (!outcome && unlikely(is_first_fragment))
		outcome = recall_strays(&packet->ip, egress);
	if (!outcome)
		outcome = send(frame, packet, &cls, egress);
	if (!packet->ip.is_fragment || record_fragment(packet, egress, &cls, drop_reason(outcome))) {
		slot = element(&slots, cls.slot);
		if (!egress && slot)
			note_arrival(slot, greater(frame->len, packet->inner_len), packet->inner_len, drop_reason(outcome));
		count(slot, cls.slot, outcome, packets, packet->inner_len);
	}
	if (egress && unlikely(packet->held) && !drop_reason(outcome)) {
		// The buffer is about to carry the others, so the first goes as a clone if it has not already.
		if (outcome != ADMIT_QUEUED && queue_clone(frame->context, &cls) == ADMIT_NOW)
			return VERDICT_PASS;
		release_fragments(frame->context, packet);
		return VERDICT_CONSUMED;
	}
	if (unlikely(packet->stray_offset) && drop_reason(outcome) && !settings.observe) {
		if (egress && prepare_cancellation(frame->context, packet, &cls))
			outcome = send(frame, packet, &cls, true);
		else if (!egress && cancel_datagram(frame, packet))
			outcome = ADMIT_NOW;
	}
	return verdict_of(outcome, egress);
}
