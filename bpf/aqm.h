// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Active queue management: decides whether a packet that must wait gets into its lane.
//
// Each lane is one FIFO, so all is decided on the way in, from the lane's backlog in the fluid model.
//
// - A bearer may queue what the lane sends within its delay budget, at the rate at which the lane is now served.
//   So a burst fares as it would in a plain router.
// - A queue that stays above its target for an interval, and is not draining, is a standing queue. The heaviest
//   bearer then gets a signal in each interval: an ECN mark if the packet can take one, or else a drop.
//   The target is short in a lane that is shared, and half the budget for a bearer that is alone.
// - If the queue still stands, the lane is throttled: the heaviest bearer loses whatever would wait longer than
//   the short target. This is what holds a sender that does not react. In a shared lane only TCP and QUIC
//   get time to react, since slow start over a long round trip looks like a flood.
// - Past either limit, ever lighter bearers are turned away as the queue grows. One that asks for less than its
//   share therefore finds room, and the others converge on equal weighted usage.
#pragma once

#include "fluid.h"

// How long a lane stays throttled or congested after its last drop.
#define HOLD_NS (250 * NS_PER_MS)
#define SHARED_NS NS_PER_SECOND
// A lane whose backlog still grows after this long is overloaded, which a single burst never makes it.
#define OVERLOAD_AFTER_NS (8 * NS_PER_MS)
#define OVERLOAD_HOLD_NS (20 * NS_PER_MS)
// TCP over a satellite has reacted within this many intervals.
#define PATIENT_INTERVALS 5
#define LONE_INTERVAL_NS (300 * NS_PER_MS)
// Marks can slow TCP only if its packets get past the target.
#define MARKED_TARGETS 4
#define LONGEST_TICK_MS 60

// Traffic above a guarantee has room while no other lane is congested and no more than this waits. It is
// within the backhaul's 10 ms for voice and 20 ms for the other guarantees.
#define ROOM_SHARED_NS (3 * NS_PER_MS)
#define ROOM_VOICE_NS (4 * NS_PER_MS)
#define ROOM_RESERVED_NS (16 * NS_PER_MS)

// What a lane may hold, in bytes.
struct thresholds {
	__u32 target;  // of a standing queue, when the lane is shared or throttled
	__u32 limit;   // for the heaviest bearer
	__u32 ceiling; // for anybody
	__u32 service; // what the lane sends in a millisecond
};

// A packet on its way through the models of its site and of the hops above it.
struct offer {
	__u64 now;
	__u32 frame_len;
	__u32 usage; // its bearer's, with this packet
	__u32 cell;
	struct thresholds most; // at the link that it has reached
	__u16 budget_ms;
	__u8 index; // of its lane
	__u8 claim;
	__u8 transport;
	bool waits;
	bool is_marked;
	bool is_busy;
	bool lacks_lease; // some link has too little credit to lease any
};

static __always_inline __u64 bytes_in(__u64 ms, __u64 rate)
{
	return (rate * NS_PER_SECOND >> BYTE_SHIFT) * ms / 1000;
}

// An average would notice a flood in a better lane only after this one had taken seconds' worth of its floor.
static __always_inline bool is_behind_overload(const struct link_model *model, __u32 index, __u64 now)
{
#pragma unroll
	for (int i = FIRST_SHARED; i < LANES - 1; i++)
		if (i < index && now < model->lanes[i].overloaded_until)
			return true;
	return false;
}

// This reads the model without its lock, since thresholds that are one packet old do no harm.
SLOW_PATH __u32 set_thresholds(struct offer *offer, __u32 link)
{
	const struct link_limits *limits = element(&link_limits, link);
	const struct link_model *model = element(&link_models, link);

	if (!offer || !limits || !model)
		return 0;
	__u32 index = offer->index & (LANES - 1);
	__u64 service = limits->signalling_cap, assured = service;
	__u64 budget = limits->budget_ms[index], most_budget = budget;

	if (index != LANE_SIGNALLING - 1) {
		service = service_rate(model, limits, index);
		// At its floor a lane sends seldom, so each late timer costs it much of its budget.
		assured = is_behind_overload(model, index, offer->now) ? limits->floor * 3 / 4 : service;
		most_budget = limits->most_budget_ms;
		budget = lesser(greater(offer->budget_ms ?: budget, limits->least_budget_ms), most_budget);
	}
	__u64 fifo = limits->fifo[index], limit = lesser(greater(bytes_in(budget, assured) * 15 / 16, 2 * FULL_FRAME), fifo - fifo / 8);

	offer->most = (struct thresholds){
		.target = lesser(greater(bytes_in(limits->target_ms, assured), 3 * FULL_FRAME), limit),
		.limit = limit,
		.ceiling = lesser(greater(bytes_in(most_budget, service), limit + 2 * FULL_FRAME), fifo),
		.service = bytes_in(1, service) + 1,
	};
	return 0;
}

static __always_inline void note_peak(struct lane_model *lane, __u64 backlog, __u64 now)
{
	lane->peak = backlog;
	lane->peak_at = now;
	if (now > lane->busy_since + OVERLOAD_AFTER_NS)
		lane->overloaded_until = now + OVERLOAD_HOLD_NS;
}

static __always_inline void begin_standing(struct lane_model *lane, __u64 backlog, __u64 now)
{
	lane->above_since = lane->peak_at = now;
	lane->peak = backlog;
}

// Returns for how long the lane's queue has stood. One that drains does not stand: it was left by a burst, or its
// sender has reacted already. The clock then starts afresh.
static __always_inline __u64 standing_time(struct lane_model *lane, const struct offer *offer, __u64 backlog, __u64 target,
					   bool is_heaviest)
{
	__u64 now = offer->now;

	if (backlog <= target) {
		lane->above_since = 0;
		return 0;
	}
	if (!lane->above_since)
		begin_standing(lane, backlog, now);
	__u64 since_peak_ms = lesser(now - lesser(now, lane->peak_at), 4 * NS_PER_SECOND) / NS_PER_MS;

	if (backlog + 2 * FULL_FRAME + since_peak_ms * offer->most.service / 32 >= lane->peak)
		return now - lesser(now, lane->above_since);
	// Many connections make small dips all the time, and so does a flood that is sent in ticks.
	if (is_heaviest && (offer->transport & TRANSPORT_RESPONSIVE ? backlog < lane->peak * 3 / 4 : since_peak_ms > LONGEST_TICK_MS))
		begin_standing(lane, backlog, now);
	return 0;
}

// Returns the usage from which a bearer is turned away.
static __always_inline __u64 usage_bar(const struct thresholds *most, __u64 heaviest, __u64 backlog, __u64 short_limit)
{
	__u64 bar = -1;

	if (backlog > most->limit)
		bar = heaviest * (most->ceiling - lesser(most->ceiling, backlog)) / (most->ceiling - most->limit);
	// The queue may be long when throttling starts, and that is no fault of the light bearers.
	if (backlog > short_limit)
		bar = lesser(bar, greater(heaviest * short_limit / backlog, heaviest / 2));
	return bar;
}

// Returns the reason for a drop, if any, and may have the packet marked instead.
static __always_inline __u32 judge_share(struct link_model *model, const struct link_limits *limits, struct offer *offer,
					 __u32 index, __u64 len)
{
	struct lane_model *lane = &model->lanes[index];
	__u64 now = offer->now, backlog = model->backlog[index];

	// What the signalling lane's average allows is sent at once, and is no queue.
	if (index == LANE_SIGNALLING - 1)
		backlog -= lesser(backlog, model->signalling_credit);
	backlog >>= BYTE_SHIFT;
	if (!backlog) {
		lane->busy_since = now;
		lane->above_since = lane->peak = 0;
		return REASON_NONE;
	}
	const struct thresholds *most = &offer->most;
	bool is_shared = now < lane->shared_until, is_responsive = offer->transport & TRANSPORT_RESPONSIVE;
	__u64 interval = limits->interval_ms * NS_PER_MS, target = most->target;

	if (!is_shared && now >= lane->throttled_until) {
		interval = greater(interval, LONE_INTERVAL_NS);
		target = greater(target, most->limit / 2);
	}
	if (backlog > lane->peak)
		note_peak(lane, backlog, now);
	__u64 heaviest = model->heaviest[index], short_limit = -1;
	bool is_heaviest = offer->usage >= heaviest - heaviest / 8;
	__u64 stood = standing_time(lane, offer, backlog, target, is_heaviest);

	// Alone in its lane, a responsive sender is never throttled: that would only cost it packets.
	if (is_shared || !is_responsive) {
		if (is_heaviest && stood > (is_shared && !is_responsive ? limits->flood_ms * NS_PER_MS : PATIENT_INTERVALS * interval))
			lane->throttled_until = now + HOLD_NS;
		if (now < lane->throttled_until)
			short_limit = is_responsive && (offer->transport & TRANSPORT_ECT) ? MARKED_TARGETS * most->target : most->target;
	}
	backlog += len;
	if (offer->usage >= usage_bar(most, heaviest, backlog, short_limit)) {
		note_peak(lane, backlog, now);
		if (backlog > short_limit)
			lane->throttled_until = now + HOLD_NS;
		return is_shared && backlog < most->ceiling ? DROP_FAIR_SHARE : DROP_LANE_FULL;
	}
	bool is_ect = offer->transport & TRANSPORT_ECT;

	if (!is_heaviest)
		return REASON_NONE;
	// Near its limit, a throttled lane marks all that it can.
	if (!is_ect || backlog <= short_limit / 2) {
		if (stood <= interval || now < lane->signal_after)
			return REASON_NONE;
		// A bearer may hold many connections, and each needs a signal. Marks cost nothing, so they come ever sooner.
		lane->signal_after = now + (is_ect ? interval / 2 >> lesser(stood / interval, PATIENT_INTERVALS) : interval);
	}
	if (!is_ect)
		return is_shared ? DROP_FAIR_SHARE : DROP_LANE_FULL;
	offer->is_marked = true;
	lane->congested_until = now + HOLD_NS;
	return REASON_NONE;
}

// Returns whether there is room for traffic above a guarantee.
static __always_inline bool has_room(const struct link_model *model, const struct link_limits *limits, __u64 now)
{
	const __u32 guaranteed = LANE_GUARANTEED - 1;
	__u64 voice = model->backlog[LANE_VOICE - 1], shared = 0, room_ns = ROOM_RESERVED_NS;

#pragma unroll
	for (int i = FIRST_SHARED; i < LANES; i++) {
		if (now < model->lanes[i].congested_until)
			return false;
		shared += model->backlog[i];
	}
	if (now >= model->lanes[guaranteed].shared_until)
		room_ns = greater(room_ns, limits->budget_ms[guaranteed] * NS_PER_MS);
	return shared <= ROOM_SHARED_NS * limits->rate && voice <= ROOM_VOICE_NS * limits->rate &&
	       voice + model->backlog[guaranteed] <= room_ns * limits->rate;
}

// Returns the reason for a drop, if any.
static __always_inline __u32 judge(struct link_model *model, const struct link_limits *limits, struct offer *offer,
				   __u32 index, __u64 len)
{
	struct lane_model *lane = &model->lanes[index];

	if (lane->last_cell != offer->cell && model->backlog[index])
		lane->shared_until = offer->now + SHARED_NS;
	lane->last_cell = offer->cell;
	if (offer->claim == CLAIM_SHARE)
		return judge_share(model, limits, offer, index, len);
	if (offer->claim == CLAIM_EXCESS && !has_room(model, limits, offer->now))
		return DROP_ABOVE_GUARANTEE;
	return model->backlog[index] > shifted(limits->fifo[index]) ? DROP_LANE_FULL : REASON_NONE;
}
