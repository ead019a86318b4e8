// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Kernel headers and small helpers that every other header uses.
#pragma once

#include <linux/bpf.h>
#include <linux/errno.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

#define READ_ONCE(place) (*(volatile typeof(place) *)&(place))
#define WRITE_ONCE(place, value) (*(volatile typeof(place) *)&(place) = (value))

// Clang may keep a field's address in a register, and the verifier takes only the context's own address.
#define SET_CONTEXT(skb, field, value) \
	asm volatile("*(u32 *)(%0 + %1) = %2" ::"r"(skb), "i"(offsetof(struct __sk_buff, field)), "r"((__u64)(value)) : "memory")

// The verifier checks a global function once, however many paths lead to it. It treats each pointer
// argument as possibly NULL, hence the checks that open these functions.
#define SLOW_PATH __attribute__((noinline))

// Only atomics that return nothing are used: arm64 has no others before Linux 5.18.
#define atomic_add(place, amount) ((void)__sync_fetch_and_add(&(place), (amount)))

#define NS_PER_MS 1000000ULL
#define NS_PER_SECOND 1000000000ULL

static __always_inline __u64 lesser(__u64 a, __u64 b)
{
	return a < b ? a : b;
}

static __always_inline __u64 greater(__u64 a, __u64 b)
{
	return a > b ? a : b;
}

static __always_inline void *element(void *array, __u32 index)
{
	return bpf_map_lookup_elem(array, &index);
}
