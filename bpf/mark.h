// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Writes the outer DSCP and keeps the ECN bits. No UDP checksum covers either.
#pragma once

#include "frame.h"

#define ECN_BITS 0x03

static __always_inline void mark_ipv4(struct iphdr *ip, __u8 dscp)
{
	__u32 before = ip->tos, after = (before & ECN_BITS) | dscp << 2;
	// RFC 1624, equation 3. The field is the second byte of its word.
	__u32 sum = (__u16)~ip->check + (__u16)~(before << 8) + (__u16)(after << 8);

	sum = (sum & 0xffff) + (sum >> 16);
	ip->tos = after;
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
