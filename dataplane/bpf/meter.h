// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// What the fast path does with a session's counters: the punt count, data off, the rate limit and
// usage. src/offload/punt_order.rs and src/metering/ have the pipeline's side.
#pragma once

#include "parse.h"

// The depth of a session's token buckets, as time at its rate.
#define BURST_NS 300000000ULL

#define DNS_PORT 53
#define TLS_PORT 443
#define SIP_PORT 5060

// What `classify` returns in place of a traffic class. Both are negative.
enum classify_failure {
    CLASSIFY_PUNT = -1,    // Only the pipeline can tell.
    CLASSIFY_BLOCKED = -2, // Data is off, and the packet is not exempt.
};

// Whether a packet must be punted, whatever it is: to stay behind those that have been, or because
// the pipeline asks for all of them. Nothing waits for a pipeline that has died.
//
// It first stamps the counters, so that the pipeline knows that a packet may be in flight here.
INLINE bool must_punt(const struct frame *frame, struct counters *counters) {
    *(volatile __u16 *)&counters->last_used = frame->now >> TICK_SHIFT;
    const bool is_wanted =
        *(volatile __u32 *)&counters->punted ||
        (*(volatile __u8 *)&counters->punt_flags & (PUNT_RULE_CHANGE | PUNT_CAPTURE));
    return is_wanted && frame->now < frame->state->alive_until;
}

// Counts packets that are about to be punted. The pipeline subtracts them once it has sent them.
INLINE void count_punt(struct counters *counters, __u32 packets) {
    __sync_fetch_and_add(&counters->punted, packets);
}

// Whether a packet's DSCP or flow is one that a filter lists as exempt.
INLINE bool is_listed_exempt(const struct data_off_filter *filter, const struct user_packet *user,
                             const struct filter_flow *flow) {
    __u64 is_found = (filter->dscp_mask >> (user->dscp & 63)) & 1;
    for (__u32 index = 0; index < MAX_FILTER_FLOWS && index < filter->flow_count && !is_found;
         index++) {
        const struct filter_flow *rule = &filter->flows[index];
        // Each term is zero if its field matches. A product is zero where the rule has a zero or
        // the same value, and costs the verifier no branch.
        const __u64 mismatch =
            ((flow->server.halves[0] & rule->server_mask.halves[0]) ^ rule->server.halves[0]) |
            ((flow->server.halves[1] & rule->server_mask.halves[1]) ^ rule->server.halves[1]) |
            ((__u64)rule->ip_version * (rule->ip_version ^ flow->ip_version)) |
            ((__u64)rule->protocol * (rule->protocol ^ flow->protocol)) |
            ((__u64)rule->server_port * (rule->server_port ^ flow->server_port)) |
            ((__u64)rule->ue_port * (rule->ue_port ^ flow->ue_port));
        is_found = !mismatch;
    }
    return is_found;
}

// Applies data off to a packet that enters or leaves the path. Returns its traffic class, which is
// `usual_class` unless it is exempt, or else a `classify_failure`.
//
// It is a global function, so that it is verified only once. The verifier then assumes that any of
// its pointers may be null.
__noinline int classify(const struct forwarding_entry *entry, struct counters *counters,
                        const struct user_packet *user, int usual_class) {
    if (!entry || !counters || !user) {
        return CLASSIFY_PUNT;
    }
    __u32 filter_id = entry->filter_id;
    const struct data_off_filter *filter = bpf_map_lookup_elem(&filters, &filter_id);
    if (!filter) {
        return CLASSIFY_PUNT;
    }
    struct filter_flow flow = {.protocol = user->protocol, .ip_version = 4 + 2 * user->is_v6};
    const bool is_uplink = entry->flags & FORWARDING_UPLINK;
    flow.server = is_uplink ? user->destination : user->source;
    flow.server_port = is_uplink ? user->destination_port : user->source_port;
    flow.ue_port = is_uplink ? user->source_port : user->destination_port;

    // The pipeline detects applications, and must see what it may learn from, even with data on.
    if (((filter->flags & FILTER_DNS) && flow.server_port == DNS_PORT) ||
        ((filter->flags & FILTER_SIP) && (flow.server_port == SIP_PORT || user->may_be_sip)) ||
        ((counters->punt_flags & PUNT_TLS) && flow.server_port == TLS_PORT)) {
        return CLASSIFY_PUNT;
    }
    if (filter->mode == DATA_ON) {
        return usual_class;
    }
    if (!is_listed_exempt(filter, user, &flow)) {
        if (filter->flags & FILTER_PARTIAL) {
            return CLASSIFY_PUNT;
        }
        return filter->mode == DATA_OFF_FILTER ? CLASSIFY_BLOCKED : usual_class;
    }
    if (filter->mode == DATA_OFF_FLAG) {
        counters->exempt_used = 1;
        return usual_class;
    }
    return CLASS_EXEMPT;
}

// Takes a packet's tokens from its session's bucket. Returns whether the packet may pass.
INLINE bool take_tokens(const struct frame *frame, const struct forwarding_entry *entry,
                        struct counters *counters, __u32 bytes) {
    if (!entry->rate) {
        return true;
    }
    const __u64 cost = (bytes * entry->rate) >> RATE_SHIFT;
    const __u64 full_at = counters->bucket;
    if (unlikely(full_at > frame->now + BURST_NS)) {
        return false;
    }
    // Two CPUs that both find the bucket full may lose one packet's cost, which matters to nobody.
    if (full_at < frame->now) {
        counters->bucket = frame->now + cost;
    } else {
        __sync_fetch_and_add(&counters->bucket, cost);
    }
    return true;
}

// Adds a packet to its session's open usage record.
INLINE void count_usage(struct counters *counters, __u32 traffic_class, __u32 bytes) {
    if (traffic_class == CLASS_EXEMPT) {
        counters->exempt_used = 1;
    }
    // A handshake is counted with exempt traffic. The barrier makes the compiler bound the very
    // register that it indexes with, as the verifier needs.
    __u64 index = traffic_class;
    barrier_var(index);
    index = index < CLASS_EXEMPT ? index : CLASS_EXEMPT;
    __sync_fetch_and_add(&counters->volumes[index].packets, 1);
    __sync_fetch_and_add(&counters->volumes[index].bytes, bytes);
}
