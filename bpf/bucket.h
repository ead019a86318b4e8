// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Token buckets, and the allowance that a slot draws from them.
//
// A bucket is the time at which it was empty, so taking from it is one atomic add. A slot takes a few
// milliseconds' worth ahead while its buckets are at least half full, and its packets then need neither
// the buckets nor the clock. CPUs that race can overdraw a slot or a bucket, and the debt is paid by
// the packets that follow.
#pragma once

#include "maps.h"

#define BIT_NS_PER_BYTE (8 * NS_PER_SECOND)
#define ADVANCE_MS 8
#define MAX_ADVANCE_BYTES 65536
// No race or GSO buffer leaves more debt than this.
#define MAX_DEBT_BYTES (1 << 20)
// A video frame takes no longer than this to arrive, in the units of plenty_at: about a quarter of a second.
#define PLENTY_SHIFT 24
#define FRAME_TIME 15

// A bucket as it was read once, since the agent may change its rate at any moment.
struct reading {
	struct bucket *bucket;
	__u64 rate;
	__s64 credit, depth;
};

static __always_inline __s64 time_for(__u64 bytes, __u64 rate)
{
	return (bytes * BIT_NS_PER_BYTE + rate / 2) / rate;
}

static __always_inline struct reading read_bucket(__u32 index, __u64 depth_ms, __s64 now)
{
	struct reading reading = {.bucket = element(&buckets, index)};

	if (!reading.bucket)
		return reading;
	reading.rate = READ_ONCE(reading.bucket->rate);
	if (!reading.rate)
		return reading;
	reading.depth = greater(depth_ms * NS_PER_MS, time_for(MIN_BURST_BYTES, reading.rate));
	reading.credit = now - READ_ONCE(reading.bucket->empty_at);
	if (reading.credit > reading.depth) {
		reading.credit = reading.depth;
		WRITE_ONCE(reading.bucket->empty_at, now - reading.depth);
	}
	return reading;
}

// What is larger than half the bucket passes on half, and leaves a debt.
static __always_inline bool affords(const struct reading *reading, __u64 bytes)
{
	return !reading->rate || reading->credit >= (__s64)lesser(time_for(bytes, reading->rate), (__u64)reading->depth / 2);
}

static __always_inline bool has_plenty(const struct reading *reading)
{
	return !reading->rate || reading->credit * 2 > reading->depth;
}

static __always_inline void spend(const struct reading *reading, __u64 bytes)
{
	if (reading->bucket && reading->rate)
		atomic_add(reading->bucket->empty_at, time_for(bytes, reading->rate));
}

static __always_inline __s32 shortfall(const struct slot *slot, __u32 len)
{
	return (__u32)READ_ONCE(slot->bytes) + len - READ_ONCE(slot->allowed);
}

// An MBR's bucket is shallower than a guarantee's, and must not cut a frame that is within the guarantee.
// Such a frame passes it by. A sender that stays above its MBR for longer is held to it.
static __always_inline bool is_guaranteed_frame(const struct slot *slot, const struct reading *guarantee, __u64 bytes, __u64 now)
{
	return guarantee->rate && (__u16)((now >> PLENTY_SHIFT) - slot->plenty_at) < FRAME_TIME && affords(guarantee, bytes);
}

// Extends a slot's allowance to cover len, from both its buckets or from neither. Returns why it could not.
SLOW_PATH __u32 extend_allowance(__u32 index, __u32 len)
{
	struct slot *slot = element(&slots, index);

	if (!slot)
		return REASON_NONE;
	bool is_gbr = slot->treatment.flags & SLOT_GBR;
	__s64 now = bpf_ktime_get_ns();
	__s32 needed = shortfall(slot, len);

	if (needed <= 0)
		return REASON_NONE;
	if (needed > MAX_DEBT_BYTES) {
		WRITE_ONCE(slot->allowed, slot->bytes);
		needed = len;
	}
	__u64 bytes = (__u32)needed;
	struct reading first = read_bucket(slot->buckets[0], BURST_MS, now);
	struct reading second = {}, guarantee = {};

	if (is_gbr)
		guarantee = read_bucket(slot->buckets[1], GBR_WINDOW_MS, now);
	if (affords(&first, bytes)) {
		if (!is_gbr)
			second = read_bucket(slot->buckets[1], BURST_MS, now);
		if (!affords(&second, bytes))
			return DROP_UE_AMBR;

		// Less one, an absent limit is the highest.
		__u64 bytes_per_ms = (lesser(first.rate - 1, second.rate - 1) + 1) / 8000;
		// At least a microsecond's worth, so that rounding to nanoseconds costs under 0.1% at any rate.
		__u64 advance = bytes_per_ms / 1000;

		if (has_plenty(&first) && has_plenty(&second)) {
			advance = bytes_per_ms * ADVANCE_MS;
			slot->plenty_at = now >> PLENTY_SHIFT;
		}
		bytes += lesser(advance, MAX_ADVANCE_BYTES);
		spend(&first, bytes);
		spend(&second, bytes);
	} else if (!is_guaranteed_frame(slot, &guarantee, bytes, now)) {
		return is_gbr ? DROP_MBR : DROP_APN_AMBR;
	}
	// On egress, claim_guarantee charges each packet.
	if (!(slot->treatment.flags & SLOT_EGRESS) && affords(&guarantee, bytes))
		spend(&guarantee, bytes);
	atomic_add(slot->allowed, (__u32)bytes);
	return REASON_NONE;
}

// Returns the claim of len bytes on a guarantee.
SLOW_PATH __u32 claim_guarantee(__u32 index, __u32 len)
{
	struct reading guarantee = read_bucket(index, GBR_WINDOW_MS, bpf_ktime_get_ns());

	if (!affords(&guarantee, len))
		return CLAIM_EXCESS;
	spend(&guarantee, len);
	return CLAIM_RIGHT;
}
