// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Firelane's packet programs.
//
// Theory of operation
//
// What arrives from the backhaul meets `xdp_ingress`, in XDP, or `tc_ingress` where XDP cannot run. What leaves
// meets `tc_egress`, in tc. All three do the same:
//
//   1. parse.h reads the outer headers. Whatever cannot be read passes as best effort.
//   2. lookup.h finds the tunnel's slot, one cache line with its key, treatment, allowance and counters.
//   3. bucket.h extends the allowance when it has run out, or gives the reason for a drop.
//   4. site.h asks the models (fluid.h) of the site and of each hop above it for room, and aqm.h decides for
//      a packet that must wait. Ingress packets do so only where the site polices them.
//   5. An egress packet gets its marks (mark.h, vlan.h) and its HTB class (queue.h).
//   6. Only now is the packet counted, and counting it is what spends the allowance. A packet that is
//      dropped at any step therefore costs its bearer nothing.
//
// enforce.h takes any packet through these steps, and fastpath.h does the same in fewer instructions for most.
//
// The agent writes the table and the limits through shared memory. The programs never wait for it, and
// carry on without it.

#include "fastpath.h"
#include "split.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// Enough for the headers of any packet that is not built to be odd.
#define USUAL_HEADERS_LEN 256

SLOW_PATH __u32 xdp_ingress_slow(struct xdp_md *xdp)
{
	struct packet packet = {};

	packet.kind = parse_xdp(xdp, &packet);
	struct frame frame = frame_of_xdp(xdp);

	return enforce_slow(&frame, &packet, 1, false);
}

SEC("xdp")
int xdp_ingress(struct xdp_md *xdp)
{
	struct frame frame = frame_of_xdp(xdp);
	enum verdict verdict = enforce_fast(&frame, false);

	if (unlikely(verdict == VERDICT_UNDECIDED))
		verdict = xdp_ingress_slow(xdp);
	return verdict == VERDICT_CONSUMED ? XDP_DROP : XDP_PASS;
}

// A header can lie in a page that cannot be read directly. The pull stays within a buffer's first segment,
// since some kernels crash when they later segment a list that was pulled further.
static __always_inline void pull_headers(struct __sk_buff *skb)
{
	struct frame frame = frame_of_skb(skb);
	__u32 len = lesser(frame.len, USUAL_HEADERS_LEN);

	if (skb->gso_size)
		len = lesser(len, sizeof(struct iphdr) + sizeof(struct udphdr) + skb->gso_size);
	if (frame.end - frame.start < len)
		bpf_skb_pull_data(skb, len);
}

static __always_inline enum verdict enforce_slow_skb(struct __sk_buff *skb, bool egress)
{
	struct packet packet = {};

	pull_headers(skb);
	packet.kind = parse_skb(skb, &packet);
	if (split(skb, &packet, egress))
		return VERDICT_CONSUMED;
	struct frame frame = frame_of_skb(skb);

	return enforce_slow(&frame, &packet, count_unsplit(skb, &packet), egress);
}

SLOW_PATH __u32 tc_ingress_slow(struct __sk_buff *skb)
{
	return enforce_slow_skb(skb, false);
}

SLOW_PATH __u32 tc_egress_slow(struct __sk_buff *skb)
{
	return enforce_slow_skb(skb, true);
}

// TC_ACT_UNSPEC lets other people's filters see the packet. A drop is TC_ACT_STOLEN, since TC_ACT_SHOT
// would make the gateway's send fail.
static __always_inline int enforce_skb(struct __sk_buff *skb, bool egress)
{
	enum verdict verdict = VERDICT_UNDECIDED;

	if (likely(!may_need_splitter(skb, egress))) {
		struct frame frame = frame_of_skb(skb);

		verdict = enforce_fast(&frame, egress);
	}
	if (unlikely(verdict == VERDICT_UNDECIDED))
		verdict = egress ? tc_egress_slow(skb) : tc_ingress_slow(skb);
	return verdict == VERDICT_CONSUMED ? TC_ACT_STOLEN : TC_ACT_UNSPEC;
}

SEC("tc")
int tc_ingress(struct __sk_buff *skb)
{
	return enforce_skb(skb, false);
}

SEC("tc")
int tc_egress(struct __sk_buff *skb)
{
	return take_clone_tag(skb) ? TC_ACT_UNSPEC : enforce_skb(skb, true);
}

SEC("tc")
int rejoin(struct __sk_buff *skb)
{
	return rejoin_interface(skb);
}

// HTB's filter, where the class cannot travel in skb->priority.
SEC("tc")
int tc_classify(struct __sk_buff *skb)
{
	return selected_class(skb);
}

// These put the enumerations into BTF, for the Go constants.
volatile const enum limit exported_limit;
volatile const enum reason exported_reason;
volatile const enum slot_flag exported_slot_flag;
