// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Has the kernel cut a GSO or GRO buffer into its packets.
//
// One buffer can hold the packets of many bearers, and is too large for a short queue. No helper can
// segment it, so it is sent through a veth pair that takes one segment at a time, and the far end sends
// each back to the hook that it came from. Until they are all back, this CPU's other packets go the same
// way, or they would overtake.
#pragma once

#include "classify.h"

#define REJOINED_TAG 0xf17e
// Segments that have not come back by then were lost, or came back on another CPU.
#define DETOUR_JIFFIES 3

struct detour {
	__u64 split_at;
	__u64 away;
};

MAP(detours, BPF_MAP_TYPE_PERCPU_ARRAY, 0, __u32, struct detour, 2);

// Spares a host that never sends such buffers the look-up above.
bool has_split;

static __always_inline __u32 segments_of(const struct __sk_buff *skb)
{
	return skb->gso_size ? greater(skb->gso_segs, 1) : 1;
}

// Returns whether the packet has just come back.
static __always_inline bool take_rejoined_tag(struct __sk_buff *skb, bool egress)
{
	if (skb->tc_index != REJOINED_TAG)
		return false;
	struct detour *detour = element(&detours, egress);

	SET_CONTEXT(skb, tc_index, 0);
	if (detour)
		detour->away -= lesser(detour->away, segments_of(skb));
	return true;
}

// A veth needs an Ethernet header. The redirect back to a link that has none takes it off again.
static __always_inline bool add_ethernet(struct __sk_buff *skb)
{
	__be16 type = skb->protocol;

	return !bpf_skb_change_head(skb, ETH_HLEN, 0) && !bpf_skb_store_bytes(skb, 2 * ETH_ALEN, &type, sizeof(type), 0);
}

// Returns whether the packet has been taken away.
static __always_inline bool send_to_splitter(struct __sk_buff *skb, bool egress)
{
	struct detour *detour = element(&detours, egress);
	__u64 now = bpf_jiffies64();

	if (!detour)
		return false;
	if (now - detour->split_at > DETOUR_JIFFIES)
		detour->away = 0;
	if (skb->gso_size)
		detour->split_at = now;
	else if (!detour->away)
		return false;

	if (!READ_ONCE(has_split))
		has_split = true;
	if (!settings.has_ethernet && !add_ethernet(skb))
		return false;
	SET_CONTEXT(skb, tc_index, REJOINED_TAG);
	// Unlike a plain redirect, this says when the splitter is gone, and the buffer can still pass whole.
	if (bpf_clone_redirect(skb, egress ? settings.splitter_out : settings.splitter_in, 0)) {
		SET_CONTEXT(skb, tc_index, 0);
		return !settings.has_ethernet;
	}
	detour->away += segments_of(skb);
	return true;
}

static __always_inline bool may_need_splitter(const struct __sk_buff *skb, bool egress)
{
	// A GTP header states its own segment's length, so parse_fast takes no buffer for a packet.
	if (likely(!READ_ONCE(has_split)))
		return false;
	struct detour *detour = element(&detours, egress);

	return skb->tc_index == REJOINED_TAG || (detour && detour->away);
}

// Sends the packet to the splitter if it must go there, and returns whether it has.
static __always_inline bool split(struct __sk_buff *skb, const struct packet *packet, bool egress)
{
	if (!settings.splitter_out || !(skb->gso_size || may_need_splitter(skb, egress)) || take_rejoined_tag(skb, egress) ||
	    packet->kind == KIND_NOT_IP)
		return false;
	if (!is_tunnelled(packet->kind)) {
		__u32 site = egress ? site_at_end(&packet->ip, true) : 0;

		if (!site || site == SITE_TRANSIT)
			return false;
	}
	return send_to_splitter(skb, egress);
}

// Returns how many packets a buffer that is still whole holds, and makes its inner length the sum of theirs.
static __always_inline __u32 count_unsplit(const struct __sk_buff *skb, struct packet *packet)
{
	__u32 segment_len = skb->gso_size;

	if (!segment_len || packet->kind != KIND_USER_DATA)
		return 1;
	__u32 messages_len = packet->datagram_len - sizeof(struct udphdr);
	__u32 packets = (messages_len + segment_len - 1) / segment_len;

	packet->inner_len = messages_len - lesser(messages_len, packets * packet->gtp_header_len);
	return packets;
}

static __always_inline int rejoin_interface(struct __sk_buff *skb)
{
	// What the host itself sends on the pair, such as multicast reports, must not reach the link.
	if (skb->tc_index != REJOINED_TAG)
		return TC_ACT_SHOT;
	return bpf_redirect(settings.ifindex, skb->ifindex == settings.splitter_out ? BPF_F_INGRESS : 0);
}
