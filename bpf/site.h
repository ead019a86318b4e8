// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finds room for a packet at its site, and at each hop above it.
//
// Every link on the way has its own model (fluid.h) and its own say (aqm.h). While all of them have credit, each
// CPU leases some to stay off their locks. A site that has not been busy for a while sends through lanes that
// all such sites have in common, since thousands of sites' own classes do not fit in a cache.
#pragma once

#include "aqm.h"

// These follow the reasons, so that one number gives either.
enum admission {
	ADMIT_NOW = REASONS, // it will not wait
	ADMIT_QUEUED,
	ADMIT_UNQUEUED, // larger than its lane, which would never take it
	// Added to any of them: the packet must carry an ECN mark.
	ADMIT_MARKED = 1 << 8,
};

#define UNSHAPED_LEASE (1 << 20)

static __always_inline __u32 lane_index(__u32 lane)
{
	return (lane - 1) & (LANES - 1);
}

static __always_inline void note_admitted(struct link_model *model, const struct offer *offer, __u64 len)
{
	__u64 *heaviest = &model->heaviest[offer->index & (LANES - 1)];

	*heaviest = greater(*heaviest, offer->usage);
	model->admitted += len;
}

// Brings a link's model up to date, and returns whether the packet can be sent at once.
SLOW_PATH __u32 send_on_credit(struct offer *offer, __u32 link)
{
	const struct link_limits *limits = element(&link_limits, link);
	struct link_model *model = element(&link_models, link);

	if (!offer || !limits || !model || !READ_ONCE(limits->rate))
		return true;
	bool is_sent = false;

	bpf_spin_lock(&model->lock);
	serve(model, limits, offer->now);
	// The signalling lane can wait at its cap in a site that is otherwise empty.
	if (offer->index != LANE_SIGNALLING - 1) {
		__u64 len = offer->frame_len + limits->overhead;

		offer->is_busy |= judge_busy(model, limits, len, offer->now);
		is_sent = model->credit >= shifted(len);
		if (is_sent) {
			model->credit -= shifted(len);
			note_admitted(model, offer, len);
		}
	}
	offer->lacks_lease |= model->credit < shifted(limits->lease);
	bpf_spin_unlock(&model->lock);
	return is_sent;
}

// Puts a packet that must wait into a link's model. Returns the reason for a drop, if any.
SLOW_PATH __u32 enqueue(struct offer *offer, __u32 link)
{
	struct link_limits *limits = element(&link_limits, link);
	struct link_model *model = element(&link_models, link);

	if (!offer || !limits || !model)
		return REASON_NONE;
	__u32 index = offer->index & (LANES - 1), uncounted = READ_ONCE(limits->uncounted[index]);

	bpf_spin_lock(&model->lock);
	if (uncounted) {
		limits->uncounted[index] = 0;
		add_backlog(model, index, uncounted);
	}
	__u32 reason = judge(model, limits, offer, index, offer->frame_len + limits->overhead);

	barrier();
	index = offer->index & (LANES - 1);
	if (reason) {
		model->lanes[index].congested_until = offer->now + HOLD_NS;
	} else {
		add_backlog(model, index, offer->frame_len + limits->overhead);
		note_admitted(model, offer, offer->frame_len + limits->overhead);
	}
	bpf_spin_unlock(&model->lock);
	return reason;
}

// Takes a packet out of the models from link up to end, which refused it.
SLOW_PATH __u32 withdraw_offer(const struct offer *offer, __u32 link, __u32 end)
{
	if (!offer)
		return 0;
#pragma nounroll
	for (int depth = 0; depth < MAX_DEPTH && link != end; depth++) {
		const struct link_limits *limits = element(&link_limits, link);
		struct link_model *model = element(&link_models, link);

		if (!limits || !model)
			break;
		__u64 len = offer->frame_len + limits->overhead;

		bpf_spin_lock(&model->lock);
		__u64 waited = drain(model, offer->index & (LANES - 1), shifted(len));

		model->waiting -= waited;
		model->credit += shifted(len) - waited;
		model->admitted -= len;
		bpf_spin_unlock(&model->lock);
		link = limits->parent;
	}
	return 0;
}

SLOW_PATH __u32 take_lease(__u32 link, __u32 bytes)
{
#pragma nounroll
	for (int depth = 0; depth < MAX_DEPTH && link; depth++) {
		const struct link_limits *limits = element(&link_limits, link);
		struct link_model *model = element(&link_models, link);

		if (!limits || !model)
			break;
		bpf_spin_lock(&model->lock);
		model->credit -= lesser(model->credit, shifted(bytes));
		model->admitted += bytes;
		bpf_spin_unlock(&model->lock);
		link = limits->parent;
	}
	return 0;
}

SLOW_PATH __u32 count_signal(const struct classification *cls, __u32 link, __u32 is_drop)
{
	struct link_model *model = element(&link_models, link);

	if (!cls || !model)
		return 0;
	__u32 lane = cls->treatment.lane;
	struct lane_model *counted = &model->lanes[lane_index(lane)];

	if (is_drop)
		atomic_add(counted->dropped, 1);
	else
		atomic_add(counted->marked, 1);
	if (is_drop && cls->claim == CLAIM_RIGHT && (lane == LANE_VOICE || lane == LANE_GUARANTEED))
		atomic_add(model->guaranteed_dropped, 1);
	return 0;
}

// Fills in what the models need to know of a packet. Returns false if no model has a say.
static __always_inline bool begin_offer(struct offer *offer, const struct classification *cls, const struct link_limits *limits,
					struct link_lease *lease, const struct cell *cell)
{
	lease->overhead = limits->overhead;
	lease->tx_queue_hash = limits->tx_queue_hash;
	if (!READ_ONCE(limits->rate) && !limits->parent) {
		lease->bytes = UNSHAPED_LEASE;
		return false;
	}
	offer->now = bpf_ktime_get_ns();
	offer->cell = cls->cell;
	offer->budget_ms = cls->budget_ms;
	offer->index = lane_index(cls->treatment.lane);
	offer->claim = cls->claim;
	offer->transport = cls->transport;
	__u32 unused_for = (__u32)(offer->now >> TICK_SHIFT) - cell->used_at;
	__u64 usage = unused_for > -1024U ? cell->usage : faded(cell->usage, unused_for);

	offer->usage = lesser(usage + offer->frame_len * cls->treatment.cost / COST_LEAST, 0xffffffff);
	return true;
}

// Carries out what follows once every link has taken a packet, and returns its admission.
static __always_inline __u32 accept_offer(const struct offer *offer, __u32 link, const struct link_limits *limits,
					  struct link_lease *lease, struct cell *cell)
{
	__u64 site = link / 2;

	asm volatile("" : "+r"(site));
	if (site > MAX_SITE)
		return ADMIT_NOW;
	cell->usage = offer->usage;
	cell->used_at = offer->now >> TICK_SHIFT;
	// Every CPU reads this line for every packet, so it is written only when it changes.
	if (offer->index != LANE_SIGNALLING - 1 && link == link_of(site, true) && switches.is_busy[site] != offer->is_busy)
		switches.is_busy[site] = offer->is_busy;
	if (offer->waits)
		return offer->frame_len > limits->fifo[offer->index & (LANES - 1)] ? ADMIT_UNQUEUED : ADMIT_QUEUED;
	if (!offer->lacks_lease && lease->bytes < limits->lease) {
		take_lease(link, limits->lease - lease->bytes);
		lease->bytes = limits->lease;
	}
	return ADMIT_NOW;
}

// Returns an admission, or the reason for a drop. The steps at each link are functions of their own because all
// the functions of one call chain share 512 bytes of stack.
SLOW_PATH __u32 consult_models(const struct classification *cls, __u32 link, __u32 frame_len)
{
	const struct link_limits *own = element(&link_limits, link);
	struct link_lease *lease = element(&link_leases, link);
	struct cell *cell = cls ? element(&cells, cls->cell) : NULL;
	struct offer offer = {.frame_len = frame_len};
	__u32 at = link;

	if (!own || !lease || !cell || !begin_offer(&offer, cls, own, lease, cell))
		return ADMIT_NOW;
#pragma nounroll
	for (int depth = 0; depth < MAX_DEPTH && at; depth++) {
		if (!send_on_credit(&offer, at)) {
			set_thresholds(&offer, at);
			__u32 reason = enqueue(&offer, at);

			if (reason) {
				withdraw_offer(&offer, link, at);
				count_signal(cls, link, true);
				return reason;
			}
			offer.waits = true;
		}
		const struct link_limits *limits = element(&link_limits, at);

		at = limits ? limits->parent : 0;
	}
	if (offer.is_marked)
		count_signal(cls, link, false);
	return accept_offer(&offer, link, own, lease, cell) | (offer.is_marked ? ADMIT_MARKED : 0);
}

// The real queue refused a packet that the model let in, so it had fallen behind: the model catches up.
SLOW_PATH __u32 note_overflow(const struct classification *cls)
{
	if (!cls)
		return DROP_LANE_FULL;
	const struct link_limits *limits = element(&link_limits, link_of(cls->site, true));
	struct link_model *model = element(&link_models, link_of(cls->site, true));
	__u32 index = lane_index(cls->treatment.lane);

	if (limits && model) {
		__u64 full = limits->fifo[index];

		count_signal(cls, link_of(cls->site, true), true);
		bpf_spin_lock(&model->lock);
		add_backlog(model, index, full - lesser(full, model->backlog[index] >> BYTE_SHIFT));
		model->lanes[index].congested_until = model->served_at + HOLD_NS;
		bpf_spin_unlock(&model->lock);
	}
	return DROP_LANE_FULL;
}

static __always_inline bool is_busy(__u64 site)
{
	asm volatile("" : "+r"(site));
	return site <= MAX_SITE && switches.is_busy[site];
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
	struct lane_load *sent = &lease->sent[lane_index(lane)];

	sent->packets++;
	sent->bytes += frame_len;
}

// One packet in each 2^sample_shift inner bytes of a bearer stands for them all. Counting every packet at its site
// would cost the fast path a second cache line.
static __always_inline bool is_sample(__u64 counted, __u32 inner_len)
{
	return (counted ^ (counted + inner_len)) >> switches.sample_shift;
}

// Counts a packet that has crossed a site's link towards the host. inner_len is 0 unless it is a sample.
static __always_inline void count_arrival(__u32 site, __u32 frame_len, __u32 inner_len)
{
	struct link_lease *lease = element(&link_leases, link_of(site, false));
	// The agent adds the overhead by the packets, which are counted in sixteenths.
	__u64 sixteenths = inner_len ? greater((16 << switches.sample_shift) / inner_len, 16) : 16;

	if (lease) {
		lease->sent[0].packets += sixteenths;
		lease->sent[0].bytes += sixteenths * frame_len / 16;
	}
}
