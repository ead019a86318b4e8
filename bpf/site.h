// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Decides who gets into a site's lanes when it is crowded.
//
// A tc program cannot see the queues, so it keeps a model of them: the same capacity, floors and order
// of service, as a fluid. While the model has credit the site is calm, nothing waits, and each CPU
// leases some of that credit to stay off the lock. A site that has been calm for a while sends through
// lanes that all such sites have in common, since thousands of sites' own classes do not fit in a cache.
//
// A burst may use the whole of a lane. Once the lane has overflowed it is crowded, for as long as it goes on
// dropping, and the heaviest recent user is turned away first, as in dropping from the longest
// queue. Between 3/8 full and full the bar sinks from the heaviest user's usage to nothing, so that
// those who ask for less than their share find room, and the rest converge on equal weighted usage.
#pragma once

#include "maps.h"

// These follow the reasons, so that one number gives either.
enum admission {
	ADMIT_CALM = REASONS, // it will not wait
	ADMIT_QUEUED,
	ADMIT_UNQUEUED, // larger than its lane, which would never take it
};

#define MAX_SERVICE_NS (1ULL << 29)
// Usage fades with a time constant of 2^18 ticks of 1,024 ns, about a quarter of a second.
#define TICK_SHIFT 10
#define MEMORY_SHIFT 18
// Longer than any lane takes to drain, so that no packet in the common lanes overtakes one that waits.
#define BUSY_NS (500 * NS_PER_MS)
#define CROWDED_NS (250 * NS_PER_MS)
// Waiting behind one video frame does not make a lane starved.
#define STARVED_LAG_NS (4 * NS_PER_MS)
#define UNSHAPED_LEASE (1 << 20)
// Traffic above a guarantee has room while no other lane is crowded and no more than this waits. It is enough
// for a video frame, and within the backhaul's 10 ms for voice and 20 ms for the other guarantees.
#define ROOM_SHARED_NS (3 * NS_PER_MS)
#define ROOM_VOICE_NS (4 * NS_PER_MS)
#define ROOM_RESERVED_NS (16 * NS_PER_MS)

static __always_inline __u64 shifted(__u64 bytes)
{
	return bytes << BYTE_SHIFT;
}

static __always_inline __u64 faded(__u64 usage, __u32 ticks)
{
	return usage - (usage * lesser(ticks, 1 << MEMORY_SHIFT) >> MEMORY_SHIFT);
}

static __always_inline __u64 drain(struct link_model *model, enum lane lane, __u64 most)
{
	__u64 *backlog = &model->lanes[lane - 1].backlog;
	__u64 served = lesser(*backlog, most);

	*backlog -= served;
	return served;
}

// Serves the lanes for the time that has passed, in the order that dataplane/internal/queues gives HTB.
static __always_inline void serve(struct link_model *model, const struct link_limits *limits, __u64 now)
{
	// Another CPU may have read the clock later and taken the lock first.
	if (now <= model->served_at)
		return;
	__u64 elapsed = lesser(now - model->served_at, MAX_SERVICE_NS);
	__u64 credit = model->credit + elapsed * limits->rate;
	__u64 capped = lesser(model->signalling_credit + elapsed * limits->signalling_cap, shifted(limits->signalling_burst));
	__u64 signalled = drain(model, LANE_SIGNALLING, lesser(credit, elapsed * limits->signalling_floor));

	model->served_at = now;
	credit -= signalled;
	capped -= lesser(capped, signalled);
#pragma unroll
	for (int lane = LANE_EMERGENCY; lane <= LANES; lane++)
		credit -= drain(model, lane, lesser(credit, elapsed * limits->floor));
	credit -= drain(model, LANE_VOICE, credit);
	credit -= drain(model, LANE_GUARANTEED, credit);
	signalled = drain(model, LANE_SIGNALLING, lesser(credit, capped));
	credit -= signalled;
	model->signalling_credit = capped - signalled;
#pragma unroll
	for (int lane = LANE_EMERGENCY; lane <= LANES; lane++)
		credit -= drain(model, lane, credit);
	model->credit = lesser(credit, shifted(limits->burst));
}

static __always_inline void fade_heaviest(struct link_model *model, __u32 tick)
{
	// In steps of a millisecond, to keep it off most packets. Until then heaviest errs on the high side.
	__u32 ticks = tick - model->aged_at;

	if (ticks < 1024 || ticks > -1024U)
		return;
	model->aged_at = tick;
#pragma unroll
	for (int i = 0; i < LANES; i++)
		model->lanes[i].heaviest = faded(model->lanes[i].heaviest, ticks);
}

static __always_inline bool judge_busy(struct link_model *model, const struct link_limits *limits, __u64 len, __u64 now)
{
	if (model->credit >= shifted(limits->burst / 2 + len))
		return now < model->busy_until;
	// The site's own classes have been idle, and start with a full burst.
	if (now >= model->busy_until)
		model->credit = shifted(limits->burst);
	model->busy_until = now + BUSY_NS;
	return true;
}

static __always_inline bool has_room(const struct link_model *model, const struct link_limits *limits, __u64 now)
{
	__u64 voice = model->lanes[LANE_VOICE - 1].backlog, shared = 0;

#pragma unroll
	for (int lane = LANE_EMERGENCY; lane <= LANES; lane++) {
		if (now < model->lanes[lane - 1].crowded_until)
			return false;
		shared += model->lanes[lane - 1].backlog;
	}
	return shared <= ROOM_SHARED_NS * limits->rate && voice <= ROOM_VOICE_NS * limits->rate &&
	       voice + model->lanes[LANE_GUARANTEED - 1].backlog <= ROOM_RESERVED_NS * limits->rate;
}

static __always_inline bool judge_starved(struct lane_model *lane, __u64 rate, __u64 now)
{
	__u64 due = lesser(now - lesser(now, lane->judged_at), MAX_SERVICE_NS) * rate / BRISK_PARTS;
	__u64 lag = lane->backlog ? lane->lag + due : 0;
	__u64 served = lane->judged_backlog - lesser(lane->judged_backlog, lane->backlog);

	lane->lag = lesser(lag - lesser(lag, served), 2 * STARVED_LAG_NS * rate);
	lane->judged_at = now;
	return lane->lag > STARVED_LAG_NS * rate;
}

static __always_inline __u32 judge_share(const struct lane_model *lane, __u64 limit, __u64 len, __u64 usage, __u64 now)
{
	__u64 backlog = lane->backlog >> BYTE_SHIFT, free_for_all = limit * 3 / 8;

	if (!backlog)
		return REASON_NONE;
	if (backlog + len > limit)
		return DROP_LANE_FULL;
	if (now < lane->crowded_until && backlog > free_for_all &&
	    usage * (limit - free_for_all) >= lane->heaviest * (limit - backlog))
		return DROP_FAIR_SHARE;
	return REASON_NONE;
}

// Returns an admission, or the reason for a drop.
SLOW_PATH __u32 consult_model(const struct route *route, __u32 link, __u32 frame_len)
{
	const struct link_limits *limits = element(&link_limits, link);
	struct link_model *model = element(&link_models, link);
	struct link_lease *lease = element(&link_leases, link);
	__u64 site = link / 2;

	asm volatile("" : "+r"(site));
	if (!route || !limits || !model || !lease || site > MAX_SITE)
		return ADMIT_CALM;
	struct cell *cell = element(&cells, route->cell);
	__u64 rate = READ_ONCE(limits->rate);

	lease->overhead = limits->overhead;
	if (!rate || !cell) {
		lease->bytes = UNSHAPED_LEASE;
		return ADMIT_CALM;
	}
	__u32 lane_index = (route->treatment.lane - 1) & (LANES - 1);
	bool is_signalling = lane_index == LANE_SIGNALLING - 1;
	struct lane_model *lane = &model->lanes[lane_index];
	__u64 limit = limits->lane_limit[lane_index];
	__u64 len = frame_len + limits->overhead;
	__u64 now = bpf_ktime_get_ns();
	__u32 tick = now >> TICK_SHIFT;
	__u32 unused_for = tick - cell->used_at;
	__u64 usage = unused_for > -1024U ? cell->usage : faded(cell->usage, unused_for);
	__u64 weighted = shifted(len) * route->treatment.cost / rate / COST_LEAST;
	__u32 outcome = REASON_NONE;

	bpf_spin_lock(&model->lock);
	serve(model, limits, now);
	fade_heaviest(model, tick);
	if (!is_signalling && link == link_of(site, true)) {
		bool is_busy = judge_busy(model, limits, len, now);

		// Every CPU reads this line for every packet, so it is written only when it changes.
		if (switches.is_busy[site] != is_busy)
			switches.is_busy[site] = is_busy;
	}
	__u64 room = judge_starved(lane, rate, now) ? limits->starved_limit[lane_index] : limit;

	// The signalling lane can wait at its cap in a site that is otherwise empty.
	if (!is_signalling && model->credit >= shifted(len)) {
		model->credit -= shifted(len);
		if (model->credit >= shifted(limits->lease) && lease->bytes < limits->lease) {
			model->credit -= shifted(limits->lease - lease->bytes);
			lease->bytes = limits->lease;
		}
		outcome = ADMIT_CALM;
	} else {
		if (route->claim == CLAIM_SHARE)
			outcome = judge_share(lane, room, len, usage, now);
		else if (route->claim == CLAIM_EXCESS && !has_room(model, limits, now))
			outcome = DROP_ABOVE_GUARANTEE;
		else if (lane->backlog > shifted(2 * limit))
			outcome = DROP_LANE_FULL;
		if (outcome == REASON_NONE) {
			lane->backlog += shifted(len);
			outcome = frame_len > limit ? ADMIT_UNQUEUED : ADMIT_QUEUED;
		}
	}
	if (outcome >= ADMIT_CALM) {
		usage = lesser(usage + weighted, 0xffffffff);
		cell->usage = usage;
		cell->used_at = tick;
		lane->heaviest = greater(lane->heaviest, usage);
	} else {
		lane->crowded_until = now + CROWDED_NS;
		lane->dropped++;
	}
	lane->judged_backlog = lane->backlog;
	bpf_spin_unlock(&model->lock);
	return outcome;
}

// The real queue refused a packet that the model let in, so it had fallen behind: the model catches up.
SLOW_PATH __u32 note_overflow(__u32 link, __u32 lane_number)
{
	const struct link_limits *limits = element(&link_limits, link);
	struct link_model *model = element(&link_models, link);
	__u32 lane_index = (lane_number - 1) & (LANES - 1);

	if (limits && model) {
		__u64 full = shifted(limits->lane_limit[lane_index]);
		struct lane_model *lane = &model->lanes[lane_index];

		bpf_spin_lock(&model->lock);
		lane->backlog = full;
		lane->crowded_until = model->served_at + CROWDED_NS;
		lane->dropped++;
		bpf_spin_unlock(&model->lock);
	}
	return DROP_LANE_FULL;
}

static __always_inline bool take_from_lease(struct link_lease *lease, __u32 lane, __u32 frame_len)
{
	__u32 len = frame_len + lease->overhead;

	if (unlikely(lane == LANE_SIGNALLING || lease->bytes < len))
		return false;
	lease->bytes -= len;
	return true;
}

static __always_inline void count_sent(struct link_lease *lease, __u32 lane, __u32 frame_len)
{
	struct lane_load *sent = &lease->sent[(lane - 1) & (LANES - 1)];

	sent->packets++;
	sent->bytes += frame_len;
}
