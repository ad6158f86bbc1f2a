// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// Data off, rate limits and usage, as src/pipeline/meter has them.
#pragma once

#include "parse.h"

#define BURST_NANOSECONDS 300000000ULL
#define DNS_PORT 53
#define TLS_PORT 443
#define SIP_PORT 5060

// What `judge` gives besides a class.
enum finding { ASK_PIPELINE = -1, BLOCKED = -2 };

// Whether the packet must go up to stay behind those that have. Nothing waits for a pipeline that
// has died.
INLINE bool must_follow(const struct frame *frame, struct account *account) {
    *(volatile __u16 *)&account->used = frame->now >> 24;
    const bool is_called = *(volatile __u32 *)&account->detoured ||
                           *(volatile __u8 *)&account->summons & (SUMMON_EVERYTHING | SUMMON_TAP);
    return is_called && frame->now < frame->state->alive_until;
}

INLINE void note_detour(struct account *account, __u32 packets) {
    __sync_fetch_and_add(&account->detoured, packets);
}

INLINE bool is_listed(const struct filter *filter, const struct inner *inner,
                      const struct flow *seen) {
    __u64 found = filter->dscp >> (inner->dscp & 63) & 1;
    for (__u32 index = 0; index < FILTER_FLOWS && index < filter->count && !found; index++) {
        const struct flow *rule = &filter->flows[index];
        // A product is zero where the rule has a zero or the same value, and costs the verifier no
        // branch.
        found = !(((seen->server.halves[0] & rule->mask.halves[0]) ^ rule->server.halves[0]) |
                  ((seen->server.halves[1] & rule->mask.halves[1]) ^ rule->server.halves[1]) |
                  (__u64)rule->version * (rule->version ^ seen->version) |
                  (__u64)rule->protocol * (rule->protocol ^ seen->protocol) |
                  (__u64)rule->port * (rule->port ^ seen->port) |
                  (__u64)rule->ue_port * (rule->ue_port ^ seen->ue_port));
    }
    return found;
}

// Gives the class of a packet that enters or leaves the path, or a finding. It is global, so that
// it is verified only once.
__noinline int judge(const struct lane *lane, struct account *account, const struct inner *inner,
                     int plain) {
    if (!lane || !account || !inner) {
        return ASK_PIPELINE;
    }
    __u32 id = lane->filter;
    const struct filter *filter = bpf_map_lookup_elem(&filters, &id);
    if (!filter) {
        return ASK_PIPELINE;
    }
    struct flow seen = {.protocol = inner->protocol, .version = 4 + 2 * inner->is_v6};
    const bool is_uplink = lane->flags & LANE_UPLINK;
    seen.server = is_uplink ? inner->destination : inner->source;
    seen.port = is_uplink ? inner->destination_port : inner->source_port;
    seen.ue_port = is_uplink ? inner->source_port : inner->destination_port;
    if ((filter->flags & FILTER_DNS && seen.port == DNS_PORT) ||
        (filter->flags & FILTER_SIP && (seen.port == SIP_PORT || inner->may_be_sip)) ||
        (account->summons & SUMMON_TLS && seen.port == TLS_PORT)) {
        return ASK_PIPELINE;
    }
    if (filter->mode == DATA_ON) {
        return plain;
    }
    if (!is_listed(filter, inner, &seen)) {
        if (filter->flags & FILTER_PARTIAL) {
            return ASK_PIPELINE;
        }
        return filter->mode == DATA_FILTER ? BLOCKED : plain;
    }
    if (filter->mode == DATA_FLAG) {
        account->exempt_used = 1;
        return plain;
    }
    return CLASS_EXEMPT;
}

INLINE bool is_within_limit(const struct frame *frame, const struct lane *lane,
                            struct account *account, __u32 bytes) {
    if (!lane->price) {
        return true;
    }
    const __u64 cost = bytes * lane->price >> 16;
    const __u64 full_at = account->full_at;
    if (unlikely(full_at > frame->now + BURST_NANOSECONDS)) {
        return false;
    }
    // Two processors that both find the bucket full may lose one charge, which matters to nobody.
    if (full_at < frame->now) {
        account->full_at = frame->now + cost;
    } else {
        __sync_fetch_and_add(&account->full_at, cost);
    }
    return true;
}

INLINE void count(struct account *account, __u32 class, __u32 bytes) {
    if (class == CLASS_EXEMPT) {
        account->exempt_used = 1;
    }
    __u64 index = class;
    barrier_var(index);
    index = index < CLASS_EXEMPT ? index : CLASS_EXEMPT;
    __sync_fetch_and_add(&account->volumes[index].packets, 1);
    __sync_fetch_and_add(&account->volumes[index].bytes, bytes);
}
