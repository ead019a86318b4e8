// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Active queue management: decides whether a packet that must wait gets into its lane.
//
// Each lane is one FIFO, so all is decided on the way in, from the lane's backlog in the fluid model.
//
// - A bearer may queue what the lane sends within its delay budget, at the rate at which the lane is now served.
//   So a burst fares as it would in a plain router.
// - A queue that stays above its target for an interval, and is not draining, is a standing queue. The heaviest
//   bearer then gets one signal in each interval: an ECN mark if the packet can take one, or else a drop.
//   The target is short in a lane that is shared, and half the budget for a bearer that is alone.
// - If the queue still stands, the lane is throttled: the heaviest bearer loses whatever would wait more than
//   two and a half targets. This is what holds a sender that does not react.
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
// A bearer that is alone is throttled only when TCP over a satellite would have reacted.
#define LONE_INTERVAL_NS (300 * NS_PER_MS)
#define LONE_INTERVALS 5
// A mark costs no packet, so its sender gets longer to react.
#define MARKED_INTERVALS 3

// Traffic above a guarantee has room while no other lane is congested and no more than this waits. It is
// within the backhaul's 10 ms for voice and 20 ms for the other guarantees.
#define ROOM_SHARED_NS (3 * NS_PER_MS)
#define ROOM_VOICE_NS (4 * NS_PER_MS)
#define ROOM_RESERVED_NS (16 * NS_PER_MS)

// A packet on its way through the models of its site and of the hops above it.
struct offer {
	__u64 now;
	__u32 frame_len;
	__u32 usage; // its bearer's, with this packet
	__u32 cell;
	__u16 budget_ms;
	__u8 index; // of its lane
	__u8 claim;
	bool is_ect;
	bool waits;
	bool is_marked;
	bool is_busy;
	bool lacks_lease; // some link has too little credit to lease any
};

// What a lane may hold, in bytes.
struct thresholds {
	__u64 target;  // of a standing queue, when the lane is shared or throttled
	__u64 limit;   // for the heaviest bearer
	__u64 ceiling; // for anybody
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

static __always_inline struct thresholds thresholds_of(const struct link_model *model, const struct link_limits *limits,
						       const struct offer *offer, __u32 index)
{
	__u64 service = limits->signalling_cap, assured = service;
	__u64 budget = limits->budget_ms[index], most_budget = budget;

	if (index != LANE_SIGNALLING - 1) {
		service = service_rate(model, limits, index);
		// At its floor a lane sends seldom, so each late timer costs it much of its budget.
		assured = is_behind_overload(model, index, offer->now) ? limits->floor * 3 / 4 : service;
		most_budget = limits->most_budget_ms;
		budget = lesser(greater(offer->budget_ms ?: budget, limits->least_budget_ms), most_budget);
	}
	__u64 limit = greater(bytes_in(budget, assured) * 15 / 16, 2 * FULL_FRAME);

	return (struct thresholds){
		.target = greater(bytes_in(limits->target_ms, assured), FULL_FRAME),
		.limit = limit,
		.ceiling = greater(bytes_in(most_budget, service), limit + 2 * FULL_FRAME),
	};
}

static __always_inline void note_peak(struct lane_model *lane, __u64 backlog, __u64 now)
{
	lane->peak = backlog;
	lane->peak_at = now;
	if (now > lane->busy_since + OVERLOAD_AFTER_NS)
		lane->overloaded_until = now + OVERLOAD_HOLD_NS;
}

// Returns for how long the lane's queue has stood. What a burst left behind is draining, and does not stand.
static __always_inline __u64 standing_time(struct lane_model *lane, __u64 backlog, __u64 target, __u64 rate, __u64 now)
{
	if (backlog <= target) {
		lane->above_since = 0;
		return 0;
	}
	if (!lane->above_since) {
		lane->above_since = now;
		lane->peak = backlog;
		lane->peak_at = now;
	}
	__u64 since_peak_ms = lesser(now - lesser(now, lane->peak_at), 4 * NS_PER_SECOND) / NS_PER_MS;

	if (since_peak_ms > 50 && backlog + bytes_in(since_peak_ms, rate) / 4 < lane->peak)
		return 0;
	return now - lesser(now, lane->above_since);
}

// Returns the usage from which a bearer is turned away.
static __always_inline __u64 usage_bar(const struct thresholds *most, __u64 heaviest, __u64 backlog, bool is_throttled)
{
	__u64 bar = -1, short_limit = most->target * 5 / 2;

	if (backlog > most->limit)
		bar = heaviest * (most->ceiling - lesser(most->ceiling, backlog)) / (most->ceiling - most->limit);
	// The queue may be long when throttling starts, and that is no fault of the light bearers.
	if (is_throttled && backlog > short_limit)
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
	struct thresholds most = thresholds_of(model, limits, offer, index);
	bool is_shared = now < lane->shared_until;
	__u64 interval = limits->interval_ms * NS_PER_MS, target = most.target;
	__u64 patience = offer->is_ect ? MARKED_INTERVALS * interval : interval;

	if (!is_shared && now >= lane->throttled_until) {
		interval = greater(interval, LONE_INTERVAL_NS);
		patience = LONE_INTERVALS * interval;
		target = greater(target, most.limit / 2);
	}
	if (backlog > lane->peak)
		note_peak(lane, backlog, now);
	__u64 stood = standing_time(lane, backlog, target, service_rate(model, limits, index), now);

	if (stood > patience)
		lane->throttled_until = now + HOLD_NS;
	bool is_throttled = now < lane->throttled_until;
	__u64 heaviest = model->heaviest[index];

	backlog += len;
	if (offer->usage >= usage_bar(&most, heaviest, backlog, is_throttled)) {
		note_peak(lane, backlog, now);
		if (is_throttled)
			lane->throttled_until = now + HOLD_NS;
		return is_shared && backlog < most.ceiling ? DROP_FAIR_SHARE : DROP_LANE_FULL;
	}
	if (stood <= interval || offer->usage < heaviest - heaviest / 8)
		return REASON_NONE;
	// Many senders need many signals, and near the limit each mark saves a drop.
	if (now < lane->signal_after && !(offer->is_ect && backlog > most.target * 2 && is_throttled))
		return REASON_NONE;
	lane->signal_after = now + interval;
	if (!offer->is_ect)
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
