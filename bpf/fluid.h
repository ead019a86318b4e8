// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// A fluid model of one link's queues.
//
// A tc program cannot see the queues, so it follows them: the same floors and order of service, at a slightly
// lower rate, so that the real queues catch up after a late timer. While the model has credit, nothing waits.
// The caller holds the model's lock.
#pragma once

#include "maps.h"

#define TICK_SHIFT 10
// Time constants, as powers of two in ticks of 1,024 ns. Usage fades in about 270 ms, and a lane's service in half that.
#define USAGE_SHIFT 18
#define SERVICE_SHIFT 17
// Longer than the real queues can lag the model, so that no packet in the common lanes overtakes one that waits.
#define BUSY_NS (500 * NS_PER_MS)

#define SHARED_LANES (LANES - LANE_EMERGENCY + 1)
#define FIRST_SHARED (LANE_EMERGENCY - 1)

static __always_inline __u64 shifted(__u64 bytes)
{
	return bytes << BYTE_SHIFT;
}

static __always_inline __u64 faded(__u64 usage, __u32 ticks)
{
	return usage - (usage * lesser(ticks, 1 << USAGE_SHIFT) >> USAGE_SHIFT);
}

static __always_inline __u64 drain(struct link_model *model, __u32 index, __u64 most)
{
	__u64 served = lesser(model->backlog[index], most);

	model->backlog[index] -= served;
	// Clang would otherwise keep every lane's backlog on the stack.
	barrier();
	return served;
}

// Ages in steps of a millisecond, to keep the work off most packets.
static __always_inline void age(struct link_model *model, __u64 now)
{
	__u32 tick = now >> TICK_SHIFT, ticks = tick - model->aged_at;

	if (ticks < 1024 || ticks > -1024U)
		return;
	model->aged_at = tick;
	__u64 usage_kept = (1 << USAGE_SHIFT) - lesser(ticks, 1 << USAGE_SHIFT);
	__u64 service_kept = (1 << SERVICE_SHIFT) - lesser(ticks, 1 << SERVICE_SHIFT);

#pragma unroll
	for (int i = 0; i < LANES; i++) {
		model->heaviest[i] = model->heaviest[i] * usage_kept >> USAGE_SHIFT;
		model->yielded[i] = (model->yielded[i] >> SERVICE_SHIFT) * service_kept;
	}
}

// Spends the credit on the lanes, in the order that dataplane/internal/queues gives HTB.
static __always_inline void drain_lanes(struct link_model *model, const struct link_limits *limits, __u64 elapsed)
{
	const __u32 signalling = LANE_SIGNALLING - 1;
	__u64 credit = model->credit, floor = elapsed * limits->floor, before[SHARED_LANES];
	__u64 signalled = drain(model, signalling, lesser(credit, elapsed * limits->signalling_floor));

	credit -= signalled;
	model->signalling_credit -= lesser(model->signalling_credit, signalled);
#pragma unroll
	for (int i = 0; i < SHARED_LANES; i++) {
		before[i] = model->backlog[FIRST_SHARED + i];
		credit -= drain(model, FIRST_SHARED + i, lesser(credit, floor));
	}
	credit -= drain(model, LANE_VOICE - 1, credit);
	credit -= drain(model, LANE_GUARANTEED - 1, credit);
	__u64 borrowed = drain(model, signalling, lesser(credit, model->signalling_credit));

	credit -= borrowed;
	model->signalling_credit -= borrowed;
#pragma unroll
	for (int i = 0; i < SHARED_LANES; i++)
		credit -= drain(model, FIRST_SHARED + i, credit);

	__u64 served = model->credit - credit;

#pragma unroll
	for (int i = 0; i < SHARED_LANES; i++) {
		__u64 left = model->backlog[FIRST_SHARED + i];

		if (left)
			model->yielded[FIRST_SHARED + i] += served - (before[i] - left);
	}
	if (served > signalled + borrowed)
		model->busy_until = model->served_at + BUSY_NS;
	model->waiting -= served;
	model->credit = credit;
}

// Serves the lanes for the time that has passed.
static __always_inline void serve(struct link_model *model, const struct link_limits *limits, __u64 now)
{
	// Another CPU may have read the clock later and taken the lock first.
	if (now <= model->served_at)
		return;
	__u64 elapsed = lesser(now - model->served_at, limits->longest_elapsed);
	// A capacity that is cut for a moment must not take what the signalling lane has saved.
	__u64 most_signalling = greater(model->signalling_credit, shifted(limits->signalling_burst));

	model->served_at = now;
	model->credit += elapsed * limits->rate;
	model->signalling_credit += elapsed * limits->signalling_cap;
	age(model, now);
	if (model->waiting)
		drain_lanes(model, limits, elapsed);
	model->credit = lesser(model->credit, shifted(limits->burst));
	model->signalling_credit = lesser(model->signalling_credit, most_signalling);
}

// Returns the rate at which a shared lane has lately been served while it waited.
static __always_inline __u64 service_rate(const struct link_model *model, const struct link_limits *limits, __u32 index)
{
	return greater(limits->rate - lesser(limits->rate, model->yielded[index] >> (SERVICE_SHIFT + TICK_SHIFT)), limits->floor);
}

static __always_inline void add_backlog(struct link_model *model, __u32 index, __u64 len)
{
	model->backlog[index] += shifted(len);
	model->waiting += shifted(len);
}

// Returns whether the link's packets must go to its own classes, and not to the common lanes.
static __always_inline bool judge_busy(struct link_model *model, const struct link_limits *limits, __u64 len, __u64 now)
{
	if (model->credit >= shifted(limits->burst / 2 + len))
		return now < model->busy_until;
	// The site's own classes have been idle, and start with a full burst.
	if (now >= model->busy_until && !model->waiting)
		model->credit = shifted(limits->burst);
	model->busy_until = now + BUSY_NS;
	return true;
}
