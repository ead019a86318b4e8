// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// What the programs and the agent share. The Go types are generated from these.
// A change to anything that a pinned map holds needs a new layout version in dataplane/internal/kernel.
#pragma once

#include "base.h"

enum limit {
	LANES = 8,
	MAX_SITE = 4000,
	MAX_PROBES = 256,
	MAX_FLOWS = 32,
	// Traffic with no slot of its own is hashed into this many usage cells, after the slots' own.
	HASHED_CELLS = 16384,
	// Site rates and backlogs are in bytes shifted left by this much.
	BYTE_SHIFT = 26,
	// A bucket holds this long a burst, and at least two full packets. Shallower ones ruin TCP.
	BURST_MS = 250,
	MIN_BURST_BYTES = 3000,
	// A site's classes are (CLASS_MAJOR + transmit queue):(site << CLASS_SITE_SHIFT | CLASS_LANE_BASE + lane).
	// Site 0 has the common lanes.
	CLASS_MAJOR = 0x7100,
	CLASS_SITE_SHIFT = 4,
	// The device under a VLAN, bond or bridge reads the low bits as a priority, and 6 and 7 are its best.
	CLASS_LANE_BASE = 5,
	// A lane that gets at least one part in this many of its site is served briskly, and not starved.
	BRISK_PARTS = 4,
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
	SLOT_LEAVING = 1 << 2,	  // this direction leaves the host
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
	__u8 cost; // what a byte counts for in a crowded lane, in sixteenths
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
	__u32 unused;
};

// What a slot needs only when it is over its limits or its site is crowded.
struct cell {
	__u64 dropped;
	__u32 usage;   // recent link time, weighted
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

// One direction of a site. Rates are shifted bytes per ns.
struct link_limits {
	__u64 rate; // 0 is not shaped
	__u64 floor;
	__u64 signalling_floor;
	__u64 signalling_cap;
	__u32 burst;
	__u32 signalling_burst;
	__u32 lease;
	__u32 overhead;
	__u32 starved_limit[LANES]; // in place of lane_limit, for a lane that is served slowly
	__u32 lane_limit[LANES];
};

struct lane_model {
	__u64 backlog;
	__u64 heaviest; // the highest usage lately admitted
	__u64 crowded_until;
	__u64 judged_at, judged_backlog;
	__u64 lag; // how far its service has fallen behind the brisk share
	__u64 dropped;
};

struct link_model {
	struct bpf_spin_lock lock;
	__u32 aged_at;
	__u64 served_at;
	__u64 busy_until;
	__u64 credit;
	__u64 signalling_credit;
	__u64 unknown;
	__u64 esp;
	struct lane_model lanes[LANES];
};

struct lane_load {
	__u64 packets;
	__u64 bytes;
};

// One CPU's part of a link.
struct link_lease {
	__u32 bytes; // what it may send without consulting the model
	__u32 overhead;
	struct lane_load sent[LANES];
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
	__u32 police_arriving; // some site wants it, so arriving packets must look theirs up
	bool is_busy[MAX_SITE + 1]; // the programs' own: the site's packets go to its lanes, not the common ones
};

// Constants of one interface's programs. The verifier removes the code that they rule out.
struct settings {
	__u32 slots;
	__u32 tx_queues;
	__u32 ifindex;
	__u32 splitter_out; // where a leaving buffer is sent to be split; 0 if there is none
	__u32 splitter_in;
	bool has_ethernet;
	bool is_loopback;
	bool uplink_leaves;
	bool observe;
};
