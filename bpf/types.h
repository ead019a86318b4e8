// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// What the programs and the agent share. The Go types are generated from these.
// A change to anything that a pinned map holds needs a new layout version in dataplane/internal/kernel.
#pragma once

#include "base.h"

enum limit {
	LANES = 8,
	MAX_SITE = 4000,
	// A site and the hops above it. HTB can nest seven classes above a leaf.
	MAX_DEPTH = 6,
	MAX_PROBES = 256,
	MAX_FLOWS = 32,
	// Traffic with no slot of its own is hashed into this many usage cells, after the slots' own.
	HASHED_CELLS = 16384,
	// Site rates and backlogs are in bytes shifted left by this much.
	BYTE_SHIFT = 26,
	// A bucket holds this long a burst, and at least two full packets. Shallower ones ruin TCP.
	BURST_MS = 250,
	MIN_BURST_BYTES = 3000,
	// A GBR is an average over this long, which is 5G's default averaging window.
	GBR_WINDOW_MS = 2000,
	FULL_FRAME = 1600,
	// A site's classes are (CLASS_MAJOR + transmit queue):(site << CLASS_SITE_SHIFT | CLASS_LANE_BASE + lane).
	// Site 0 has the common lanes.
	CLASS_MAJOR = 0x7100,
	CLASS_SITE_SHIFT = 4,
	// The device under a VLAN, bond or bridge reads the low bits as a priority, and 6 and 7 are its best.
	CLASS_LANE_BASE = 5,
	// A socket with this priority sends capacity probes. Setting it takes CAP_NET_ADMIN.
	PROBE_PRIORITY = 0x70fe0000,
	// A VLAN device's egress map takes (PCP_PRIORITY + CLASS_LANE_BASE + lane) to the lane's PCP.
	PCP_PRIORITY = 0x70fd0000,
	KEEP_PCP = 0xff,
	// In place of a site: a node of the other GTP-U leg, whose packets are not ours to judge.
	SITE_TRANSIT = 0xffff,
};

enum lane {
	LANE_SIGNALLING = 1,
	LANE_VOICE,
	LANE_GUARANTEED,
	LANE_EMERGENCY,
	LANE_BEST_EFFORT = LANES,
};

// Why a packet was dropped, or passed without a bearer's treatment.
enum reason {
	REASON_NONE,
	DROP_MBR,
	DROP_APN_AMBR,
	DROP_UE_AMBR,
	DROP_ABOVE_GUARANTEE,
	DROP_FAIR_SHARE,
	DROP_LANE_FULL,
	PASS_UNKNOWN_TUNNEL,
	PASS_UNPARSABLE,
	PASS_STRAY_FRAGMENT,
	PASS_ESP,
	REASONS,
};

enum slot_flag {
	SLOT_LIVE = 1 << 0,	  // packets match it
	SLOT_PARKED = 1 << 1,	  // holds an idle downlink's counters, under its uplink's key
	SLOT_EGRESS = 1 << 2,	  // this direction leaves the host
	SLOT_LIMITED = 1 << 3,	  // a bucket caps it
	SLOT_GBR = 1 << 4,	  // its buckets are MBR and GBR, not APN-AMBR and UE-AMBR
	SLOT_RESERVED = 1 << 5,	  // it has its guarantee
	SLOT_FORWARDING = 1 << 6, // a handover's forwarding tunnel
	SLOT_CLOSING = 1 << 7,	  // left by a handover, and kept for its End Marker
};

// An IPv6 address in network order. IPv4 is mapped into it.
struct address {
	__u64 high, low;
};

// One word, so that the agent changes it at once.
struct treatment {
	__u8 flags;
	__u8 lane;
	__u8 dscp;
	__u8 cost; // what a byte counts for in a congested lane, in sixteenths
} __attribute__((aligned(4)));

// One tunnel, in one cache line: all that a packet within its limits touches.
struct slot {
	struct address address;
	__u32 teid; // network order
	struct treatment treatment;
	__u16 site;
	__u16 displaced; // how many keys probed past this slot
	__u32 allowed;	 // what the low half of bytes may reach before the buckets are asked again
	__u64 bytes;
	__u64 packets;
	__u32 buckets[2];
	__u32 flow_set;
	__u16 budget_ms; // the bearer's delay budget; 0 takes the lane's
	__u16 plenty_at; // when its MBR's bucket was last half full, in units of 2^24 ns
};

// What a slot needs only when it is over its limits or its site is congested.
struct cell {
	__u64 dropped;
	__u32 usage;   // recent bytes, weighted
	__u32 used_at; // in units of 1,024 ns
};

struct bucket {
	__s64 empty_at; // the credit is the time since then
	__u64 rate;	// bit/s; 0 is no limit
};

struct site_key {
	__u32 prefix_len;
	__u32 address[4];
};

// One direction of a site, as the agent sets it. Rates are shifted bytes per ns.
struct link_limits {
	__u64 rate; // 0 is not shaped
	__u64 floor;
	__u64 signalling_floor;
	__u64 signalling_cap;
	__u64 longest_elapsed; // more ns than this would overflow when multiplied by the rate
	__u64 capacity;	       // in bit/s, if it is below the configured one; only the agent reads it
	__u32 parent;	       // the same direction of the hop above, or 0
	__u32 burst;
	__u32 signalling_burst;
	__u32 lease;
	__u16 overhead;
	__u16 tx_queue_hash; // the same for a whole tree, whose classes must share an HTB
	__u16 target_ms;     // what a shared lane's standing queue is held to
	__u16 interval_ms;   // how long a queue must stand before its sender gets a signal
	__u16 flood_ms;	     // and before a sender that is not known to react is throttled
	__u16 budget_ms[LANES];
	__u16 least_budget_ms, most_budget_ms; // bounds on a bearer's own
	__u32 fifo[LANES];
	// What the real queue holds beyond the model's backlog. The agent writes it, and the programs take it.
	__u32 uncounted[LANES];
};

// What aqm.h remembers of a lane. Times are on the monotonic clock.
struct lane_model {
	__u64 busy_since;  // it has had a backlog
	__u64 above_since; // its backlog has been above the target; 0 if it is not
	__u64 peak, peak_at;
	__u64 signal_after;
	__u64 shared_until;	// more than one bearer uses it
	__u64 throttled_until;	// its heaviest bearers are held to a short queue
	__u64 overloaded_until; // it is taking all that it can get
	__u64 congested_until;	// it has lately dropped or marked
	__u64 last_cell;
	__u64 dropped, marked;
};

// The programs' model of one direction of a site. Credits and backlogs are shifted bytes.
struct link_model {
	struct bpf_spin_lock lock;
	__u32 aged_at;
	__u64 served_at;
	__u64 busy_until;
	__u64 credit;
	__u64 signalling_credit;
	__u64 waiting;	// the sum of the backlogs
	__u64 admitted; // in plain bytes, leases included
	__u64 unknown;
	__u64 esp;
	__u64 guaranteed_dropped;
	__u64 backlog[LANES];
	__u64 yielded[LANES];  // what others were lately sent while the lane waited
	__u64 heaviest[LANES]; // the highest usage lately admitted
	struct lane_model lanes[LANES];
};

struct lane_load {
	__u64 packets;
	__u64 bytes;
};

// One CPU's part of a link.
struct link_lease {
	__u32 bytes; // what it may send without consulting the model
	__u16 overhead;
	__u16 tx_queue_hash;
	struct lane_load sent[LANES]; // on ingress, the first counts all that has arrived
};

struct flow_end {
	struct address address, mask;
	__u16 first_port, last_port;
	__u32 unused;
};

struct flow {
	struct flow_end device, remote;
	__u8 protocol; // 0 is any
	__u8 dscp;
	__u8 dscp_mask;
	__u8 needs_ports;
	struct treatment treatment;
};

struct flow_set {
	__u64 count;
	struct flow flows[MAX_FLOWS];
};

struct switches {
	__u32 police_ingress; // some site wants it, so ingress packets must look theirs up
	__u32 sample_shift;   // see is_sample
	bool is_busy[MAX_SITE + 1]; // the programs' own: the site's packets go to its lanes, not the common ones
};

// Constants of one interface's programs. The verifier removes the code that they rule out.
struct settings {
	__u32 slots;
	__u32 tx_queues;
	__u32 ifindex;
	__u32 splitter_out; // where an egress buffer is sent to be split; 0 if there is none
	__u32 splitter_in;
	bool has_ethernet;
	bool is_loopback;
	bool uplink_is_egress;
	bool observe;
	bool keeps_priority; // a VLAN device reads skb->priority, so HTB gets its class from tc_classify
	bool sets_pcp;
	__u8 pcp[LANES];
};
