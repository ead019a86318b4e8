// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Writes the outer DSCP and keeps the ECN bits. No UDP checksum covers either.
#pragma once

#include "frame.h"

#define NOT_DSCP 0xff03

static __always_inline void mark_ipv4(struct iphdr *ip, __u8 dscp)
{
	// A checksum is the same in either byte order, so nothing is swapped.
	__u16 *first_word = (__u16 *)ip;
	__u32 before = *first_word, after = (before & bpf_htons(NOT_DSCP)) | bpf_htons(dscp << 2);
	// RFC 1624, equation 3.
	__u32 sum = (ip->check ^ 0xffff) + (before ^ 0xffff) + after;

	sum = (sum & 0xffff) + (sum >> 16);
	*first_word = after;
	ip->check = ~(sum + (sum >> 16));
}

static __always_inline void mark(const struct frame *frame, __u32 ip_offset, __u8 dscp)
{
	struct iphdr *ip = frame_at(frame, ip_offset, sizeof(*ip));
	__be16 *first_word = (void *)ip;

	if (ip && ip->version == 6)
		*first_word = (*first_word & bpf_htons(0xf03f)) | bpf_htons(dscp << 6);
	else if (ip)
		mark_ipv4(ip, dscp);
}
