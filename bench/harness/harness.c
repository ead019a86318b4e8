// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The benchmark's own programs: a driver that gives each run another TEID, the references, and a sink.
#include "../../bpf/base.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define TEID_OFFSET 46
#define HEADERS_LEN 50
#define ONE_LINE_SLOTS (1 << 21)

// One CPU's share of the bearers, and where it is among them.
struct draw {
	__u64 random;
	__u32 first;
	__u32 mask;
};

struct line {
	__u64 packets;
	__u64 bytes;
	__u64 unused[6];
};

#define ARRAY(name, kind, flags, value_type, entries) \
	struct {                                      \
		__uint(type, kind);                   \
		__uint(map_flags, flags);             \
		__uint(max_entries, entries);         \
		__type(key, __u32);                   \
		__type(value, value_type);            \
	} name SEC(".maps")

ARRAY(draws, BPF_MAP_TYPE_PERCPU_ARRAY, 0, struct draw, 1);
ARRAY(lines, BPF_MAP_TYPE_ARRAY, BPF_F_MMAPABLE, struct line, ONE_LINE_SLOTS);
ARRAY(sunk, BPF_MAP_TYPE_PERCPU_ARRAY, 0, __u64, 1);
ARRAY(xdp_target, BPF_MAP_TYPE_PROG_ARRAY, 0, __u32, 1);
ARRAY(tc_target, BPF_MAP_TYPE_PROG_ARRAY, 0, __u32, 1);

// What drive_decapsulating puts back.
__u8 whole_headers[HEADERS_LEN];
__u32 whole_len;

// teidOf in the Go code is the same. It maps bearer numbers one to one onto sparse TEIDs.
static __always_inline __u32 teid_of(__u32 bearer)
{
	__u32 mixed = (bearer + 1) * 0x85ebca6b;

	return (mixed ^ mixed >> 15) * 0xc2b2ae35;
}

static __always_inline bool draw_teid(void *start, void *end)
{
	struct draw *draw = element(&draws, 0);

	if (!draw || start + HEADERS_LEN > end)
		return false;
	draw->random = draw->random * 6364136223846793005ULL + 1442695040888963407ULL;
	*(__u32 *)(start + TEID_OFFSET) = bpf_htonl(teid_of(draw->first + (draw->random >> 32 & draw->mask)));
	return true;
}

SEC("xdp")
int drive_xdp(struct xdp_md *xdp)
{
	if (draw_teid((void *)(long)xdp->data, (void *)(long)xdp->data_end))
		bpf_tail_call(xdp, &xdp_target, 0);
	return XDP_ABORTED;
}

// A test run keeps the packet between repeats, so the headers that the target took off are put back.
SEC("xdp")
int drive_decapsulating(struct xdp_md *xdp)
{
	__u64 len = (void *)(long)xdp->data_end - (void *)(long)xdp->data;

	asm volatile("" : "+r"(len));
	bpf_xdp_adjust_head(xdp, len - whole_len);
	void *start = (void *)(long)xdp->data, *end = (void *)(long)xdp->data_end;

	if (start + HEADERS_LEN > end)
		return XDP_ABORTED;
	__builtin_memcpy(start, whole_headers, HEADERS_LEN);
	if (draw_teid(start, end))
		bpf_tail_call(xdp, &xdp_target, 0);
	return XDP_ABORTED;
}

SEC("tc")
int drive_tc(struct __sk_buff *skb)
{
	if (draw_teid((void *)(long)skb->data, (void *)(long)skb->data_end))
		bpf_tail_call(skb, &tc_target, 0);
	return TC_ACT_SHOT;
}

SEC("xdp")
int nothing_xdp(struct xdp_md *xdp)
{
	return XDP_PASS;
}

SEC("tc")
int nothing_tc(struct __sk_buff *skb)
{
	return TC_ACT_UNSPEC;
}

// The limit: a hash of the TEID, one cache line and two atomics.
SEC("xdp")
int one_line(struct xdp_md *xdp)
{
	void *start = (void *)(long)xdp->data;

	if (start + HEADERS_LEN > (void *)(long)xdp->data_end)
		return XDP_ABORTED;
	struct line *line = element(&lines, *(__u32 *)(start + TEID_OFFSET) * 0x9e3779b1 >> 11);

	if (!line)
		return XDP_ABORTED;
	atomic_add(line->packets, 1);
	atomic_add(line->bytes, 64);
	return XDP_PASS;
}

// The far end of the whole path: it counts what is sent to GTP-U's port, and drops it.
SEC("xdp")
int sink(struct xdp_md *xdp)
{
	void *start = (void *)(long)xdp->data;
	struct udphdr *udp = start + ETH_HLEN + sizeof(struct iphdr);
	__u64 *count = element(&sunk, 0);

	if (!count || (void *)(udp + 1) > (void *)(long)xdp->data_end || udp->dest != bpf_htons(2152))
		return XDP_PASS;
	(*count)++;
	return XDP_DROP;
}
