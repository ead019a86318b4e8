// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Writes the outer DSCP and keeps the ECN bits. No UDP checksum covers either.
#pragma once

#include "parse.h"

static __always_inline void mark(const struct frame *frame, __u32 ip_offset, __u8 dscp)
{
	struct iphdr *ip = frame_at(frame, ip_offset, sizeof(*ip));

	if (!ip)
		return;
	__be16 *first_word = (void *)ip, before = *first_word;

	if (unlikely(ip->version == 6)) {
		*first_word = (before & bpf_htons(0xf03f)) | bpf_htons(dscp << 6);
		return;
	}
	__be16 after = (before & bpf_htons(0xff03)) | bpf_htons(dscp << 2);
	// RFC 1624, equation 3.
	__u32 sum = (__u16)~ip->check + (__u16)~before + after;

	sum = (sum & 0xffff) + (sum >> 16);
	*first_word = after;
	ip->check = ~(sum + (sum >> 16));
}
