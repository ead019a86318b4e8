// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// What is known about the packet in hand, and what has been decided for it.
#pragma once

#include "types.h"

enum kind {
	KIND_NOT_IP,
	KIND_OTHER,
	KIND_SIGNALLING,
	KIND_ESP,
	KIND_UNPARSABLE,
	KIND_LATER_FRAGMENT,
	KIND_END_MARKER,
	KIND_USER_DATA,
};

struct ip_header {
	struct address source, destination;
	__u32 payload_len;
	__u32 fragment_id;
	__u16 fragment_offset;
	__u16 fragment_header; // where IPv6's is in the frame
	__u8 protocol;
	__u8 dscp;
	bool is_fragment;
	bool is_later_fragment;
};

struct packet {
	struct ip_header ip;
	__u32 kind;
	__u32 teid;	    // for other kinds the ports, which tell flows apart just as well
	__u32 datagram_len; // the whole of it, where this is only its first fragment
	__u32 gtp_header_len;
	__u32 inner_len;
	__u32 ip_offset;
	__u32 inner_offset;
	__u16 stray_offset; // of a fragment that passed ahead of this first one, or 0
	__u16 held;	    // how many fragments wait for this first one
};

// On what ground a packet asks for room at its site.
enum claim {
	CLAIM_SHARE,
	CLAIM_EXCESS, // above its guarantee
	CLAIM_RIGHT,  // guaranteed, or of no use if dropped alone
};

// What the packet's end-to-end headers say of its sender.
enum transport {
	TRANSPORT_ECT = 1 << 0,	       // it takes a mark in place of a drop
	TRANSPORT_RESPONSIVE = 1 << 1, // TCP or QUIC, which will slow down
};

#define NO_SLOT 0xffffffff
#define KEEP_DSCP 0xff

// The costs of ARP levels 1 and 15.
#define COST_LEAST 16
#define COST_MOST 240

struct classification {
	__u32 slot; // to count the packet on
	__u32 cell; // to weigh it by
	__u16 site;
	__u16 claim;
	struct treatment treatment;
	__u16 budget_ms;
	__u8 transport;
};
