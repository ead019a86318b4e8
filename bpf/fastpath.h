// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The fast path, for nearly all traffic: a bearer's user data over IPv4, with no tag, option, extension or
// fragment, and nothing unusual about its bearer or site. It decides as enforce_slow would, or not at all.
#pragma once

#include "enforce.h"

#define IPV4_NO_OPTIONS 0x45

struct fast_headers {
	struct iphdr ip;
	struct udphdr udp;
	struct gtp_header gtp;
};

// Returns the length of the inner packet, or 0 if the packet needs the slow path.
static __always_inline __u32 parse_fast(const struct frame *frame, struct fast_headers **found)
{
	struct fast_headers *headers = frame->start;
	__u32 len = frame->len;

	if (settings.has_ethernet) {
		headers = frame->start + ETH_HLEN;
		len -= ETH_HLEN;
		if ((void *)(headers + 1) > frame->end || READ_ONCE(((__be16 *)headers)[-1]) != bpf_htons(ETH_P_IP))
			return 0;
	} else if ((void *)(headers + 1) > frame->end) {
		return 0;
	}
	__u32 ip_len = bpf_ntohs(headers->ip.tot_len), gtp_len = bpf_ntohs(headers->gtp.length);

	if (*(__u8 *)headers != IPV4_NO_OPTIONS || headers->ip.protocol != IPPROTO_UDP ||
	    (headers->ip.frag_off & bpf_htons(IPV4_MORE_FRAGMENTS | IPV4_FRAGMENT_OFFSET)) ||
	    headers->udp.dest != bpf_htons(PORT_GTP_U) || headers->gtp.type != GTP_G_PDU || ip_len > len ||
	    bpf_ntohs(headers->udp.len) + (__u32)sizeof(headers->ip) != ip_len || gtp_len + (__u32)sizeof(*headers) != ip_len)
		return 0;
	*found = headers;
	if (likely(headers->gtp.flags == GTP_VERSION_1))
		return gtp_len;
	// A sequence number or an N-PDU number takes one more word.
	return (__u8)(headers->gtp.flags - GTP_VERSION_1) < GTP_EXTENSION && gtp_len > 4 ? gtp_len - 4 : 0;
}

static __always_inline enum verdict enforce_fast(const struct frame *frame, bool egress)
{
	struct fast_headers *headers;
	__u32 index, inner_len = parse_fast(frame, &headers);

	if (unlikely(!inner_len))
		return VERDICT_UNDECIDED;
	struct address destination = map_ipv4(headers->ip.daddr);
	struct slot *slot = find_slot(&destination, headers->gtp.teid, &index);

	if (unlikely(!slot))
		return VERDICT_UNDECIDED;
	struct treatment treatment = treatment_of(slot);

	if (unlikely((treatment.flags & (SLOT_EGRESS | SLOT_FORWARDING | SLOT_CLOSING)) != (egress ? SLOT_EGRESS : 0) ||
		     (egress ? !slot->site || slot->flow_set || settings.observe : polices_ingress())))
		return VERDICT_UNDECIDED;
	__u32 dropped_for = check_limits(slot, index, treatment, inner_len);

	if (!egress)
		note_arrival(slot, frame->len, inner_len, dropped_for);
	if (unlikely(dropped_for)) {
		count(slot, index, dropped_for, 1, inner_len);
		return verdict_of(dropped_for, egress);
	}
	if (egress) {
		struct link_lease *lease = element(&link_leases, link_of(slot->site, true));

		// An allowance that was extended above is still there for enforce_slow.
		if (unlikely(!lease || !take_from_lease(lease, treatment.lane, frame->len)))
			return VERDICT_UNDECIDED;
		count(slot, index, REASON_NONE, 1, inner_len);
		count_sent(lease, treatment.lane, frame->len);
		mark_ipv4(&headers->ip, treatment.dscp);
		select_lane(frame->context, lease, slot->site, treatment.lane);
		if (settings.sets_pcp)
			set_pcp(frame->context, treatment.lane);
		// A site with credit has room for the excess too, but the guarantee must know what was sent.
		if (treatment.flags & SLOT_RESERVED)
			claim_guarantee(slot->buckets[1], inner_len);
		return VERDICT_PASS;
	}
	count(slot, index, REASON_NONE, 1, inner_len);
	return VERDICT_PASS;
}
