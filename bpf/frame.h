// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// One view of a packet's bytes, for XDP and tc alike.
#pragma once

#include "base.h"

// Headers that run past this are unparsable. It keeps every offset within the verifier's range.
#define MAX_HEADERS_LEN 2048

struct frame {
	void *start, *end; // the part that can be read directly
	__u32 len;
	// The compiler knows which of the two it is in, and drops the code for the other.
	bool in_xdp;
	void *context;
};

static __always_inline struct frame frame_of_xdp(struct xdp_md *xdp)
{
	void *start = (void *)(long)xdp->data, *end = (void *)(long)xdp->data_end;
	__u64 len = end - start;

	// Without the barrier clang subtracts halves of the pointers, which the verifier refuses.
	asm volatile("" : "+r"(len));
	return (struct frame){start, end, len, true, xdp};
}

static __always_inline struct frame frame_of_skb(struct __sk_buff *skb)
{
	return (struct frame){(void *)(long)READ_ONCE(skb->data), (void *)(long)READ_ONCE(skb->data_end), skb->len, false, skb};
}

// Returns the size bytes at offset, or NULL where the frame does not hold them.
static __always_inline void *frame_at(const struct frame *frame, __u64 offset, __u32 size)
{
	// The barriers stop clang from checking one register and then using its copy.
	if (!__builtin_constant_p(offset))
		asm volatile("" : "+r"(offset));
	if (offset > MAX_HEADERS_LEN)
		return NULL;
	void *header = frame->start + offset;
	asm volatile("" : "+r"(header));
	return header + size <= frame->end ? header : NULL;
}
