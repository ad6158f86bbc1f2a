// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// Each CPU's cache of prefix and route lookups, which cost more than all the rest together.
//
// The cache is direct-mapped. An entry is valid until it expires, or the daemon raises the epoch.
#pragma once

#include "parse.h"

// How long an entry lasts, and so how long a change of route or neighbour can go unnoticed.
#define CACHE_LIFETIME_NS 250000000ULL
// The `max_length` of a route that takes any packet.
#define ANY_LENGTH 0xffff

#define NS_PER_SECOND 1000000000ULL

#define AF_INET 2
#define AF_INET6 10

// What a cache entry is about.
struct cache_key {
    const union address *address;
    __u32 is_v6;
    __u32 access_id; // Zero unless the address is a server's.
};

// Finds the place of a key in one part of the cache, and sets `*is_hit` if it holds that key.
//
// After a miss the entry is blank, and is the caller's to fill in and pass to `validate_cached`.
INLINE struct cache_entry *find_cached(const struct frame *frame, enum cache_part part,
                                       struct cache_key key, bool *is_hit) {
    const __u32 tag = 2 * key.access_id + key.is_v6;
    const __u64 mixed = (key.address->halves[0] + key.address->halves[1] + tag) * HASH_MULTIPLIER;
    const __u64 hash = (mixed ^ (mixed >> 32)) * HASH_MULTIPLIER;
    __u32 index = (part << CACHE_BITS) | (hash >> (64 - CACHE_BITS));
    struct cache_entry *cached = bpf_map_lookup_elem(&cache, &index);
    if (unlikely(!cached)) {
        return 0;
    }
    *is_hit = is_same_address(&cached->address, key.address) && cached->tag == tag &&
              cached->epoch == frame->state->epoch && frame->now < cached->expires;
    if (unlikely(!*is_hit)) {
        *cached = (struct cache_entry){
            .address = *key.address,
            .tag = tag,
            .epoch = frame->state->epoch,
        };
    }
    return cached;
}

// Makes an entry that has been filled in valid.
INLINE void validate_cached(const struct frame *frame, struct cache_entry *cached) {
    cached->expires = frame->now + CACHE_LIFETIME_NS;
}

// Looks a key's address up in `peers` or `zones`.
INLINE __u32 *longest_prefix_match(void *map, __u32 generation, struct cache_key key) {
    struct prefix_key prefix = {
        .length = 8 * (sizeof prefix.table_id + sizeof prefix.address),
        .table_id = 2 * generation + key.is_v6,
        .address = *key.address,
    };
    return bpf_map_lookup_elem(map, &prefix);
}

// Whether GTP-U from an address is accepted. Only a yes is cached, and each miss notes the time.
INLINE bool is_known_peer(const struct frame *frame, const union address *sender) {
    const struct cache_key key = {.address = sender, .is_v6 = local_is_v6};
    bool is_hit = false;
    struct cache_entry *cached = find_cached(frame, CACHE_SENDERS, key, &is_hit);
    if (likely(!cached || is_hit)) {
        return is_hit;
    }
    __u32 *last_heard = longest_prefix_match(&peers, 0, key);
    if (unlikely(!last_heard)) {
        return false;
    }
    *last_heard = frame->now / NS_PER_SECOND;
    validate_cached(frame, cached);
    return true;
}

// The cache entry with the policy for a hop's traffic with a server, or null if that is punted.
INLINE struct cache_entry *find_server(const struct frame *frame, struct cache_key key) {
    bool is_hit = false;
    struct cache_entry *cached = find_cached(frame, CACHE_SERVERS, key, &is_hit);
    if (likely(!cached || is_hit)) {
        return cached;
    }
    // The epoch has been read first, so no entry outlives the generation that it came from.
    struct policy_key policy_key = {
        .generation = *(volatile __u32 *)&frame->state->generation,
        .access_id = key.access_id,
    };
    const __u32 *zone = longest_prefix_match(&zones, policy_key.generation, key);
    if (unlikely(!zone)) {
        return 0;
    }
    policy_key.zone = *zone;
    const struct policy_entry *policy = bpf_map_lookup_elem(&rulings, &policy_key);
    if (unlikely(!policy)) {
        return 0;
    }
    cached->policy = *policy;
    validate_cached(frame, cached);
    return cached;
}

// Asks the kernel for the route to a cache entry's address, and notes it in the entry.
//
// The lookup is for a packet of `length` from `source`, as if it had come in on `interface`.
// Returns the result of `bpf_fib_lookup`.
INLINE long look_up_route(const struct frame *frame, struct cache_entry *cached,
                          const union address *source, __u32 interface, __u32 length) {
    struct bpf_fib_lookup route = {.family = (cached->tag & 1) ? AF_INET6 : AF_INET};
    route.tot_len = length;
    route.ifindex = interface;
    __builtin_memcpy(route.ipv6_src, source, sizeof *source);
    __builtin_memcpy(route.ipv6_dst, &cached->address, sizeof cached->address);
    const long result = bpf_fib_lookup(frame->context, &route, sizeof route, 0);
    if (result == BPF_FIB_LKUP_RET_SUCCESS || result == BPF_FIB_LKUP_RET_NO_NEIGH) {
        cached->interface = route.ifindex;
    }
    if (result == BPF_FIB_LKUP_RET_SUCCESS) {
        __builtin_memcpy(cached->macs, route.dmac, ETH_ALEN);
        __builtin_memcpy(cached->macs + ETH_ALEN, route.smac, ETH_ALEN);
    }
    return result;
}

// Finds the way out for uplink to a server. Returns whether the fast path can carry the packet.
//
// A direct route must lead to a known neighbour. If it leads out of an interface that the program
// cannot redirect to, the cached action becomes ACTION_KERNEL.
INLINE bool route_to_server(const struct frame *frame, struct cache_entry *server,
                            const struct user_packet *user) {
    if (likely(user->length <= server->max_length)) {
        return true;
    }
    const bool is_direct = server->policy.uplink == ACTION_DIRECT;
    const __u32 tun_index = frame->state->tun_index;
    // What goes through the kernel has its length checked there.
    const __u32 checked_length = is_direct ? user->length : 1;
    const long result = look_up_route(frame, server, &user->source, tun_index, checked_length);
    // What is routed back to the TUN device is for a UE with a foreign anchor's address.
    if (unlikely((result != BPF_FIB_LKUP_RET_SUCCESS && result != BPF_FIB_LKUP_RET_NO_NEIGH) ||
                 server->interface == tun_index)) {
        return false;
    }
    const struct shared_port *port = find_port(frame, server->interface);
    if (!is_direct || !port || (frame->is_xdp && !port->has_xdp)) {
        server->policy.uplink = ACTION_KERNEL;
        server->max_length = ANY_LENGTH;
        return true;
    }
    if (unlikely(result != BPF_FIB_LKUP_RET_SUCCESS)) {
        return false;
    }
    server->has_xdp = port->has_xdp;
    server->max_length = user->length;
    return true;
}

// The route to an entry's tunnel peer for an outer packet of `length`.
//
// It is null if the entry has no tunnel of the local IP version, the packet would need fragments,
// the neighbour is unknown, or the interface may not carry tunnels.
INLINE const struct cache_entry *route_to_peer(const struct frame *frame,
                                               const struct forwarding_entry *entry, __u32 length) {
    const struct shared_state *state = frame->state;
    if (unlikely(!(entry->flags & (local_is_v6 ? FORWARDING_TUNNEL_V6 : FORWARDING_TUNNEL_V4)))) {
        return 0;
    }
    // A miss leaves `max_length` zero, so that alone decides.
    bool is_hit = false;
    const struct cache_key key = {.address = &entry->peer, .is_v6 = local_is_v6};
    struct cache_entry *route = find_cached(frame, CACHE_TUNNELS, key, &is_hit);
    if (likely(!route || length <= route->max_length)) {
        return route;
    }
    // Look up as if from the veth: packets from the TUN device would use the subnets' table.
    const long result =
        look_up_route(frame, route, &state->local_address, state->veth_index, length);
    if (unlikely(result != BPF_FIB_LKUP_RET_SUCCESS)) {
        return 0;
    }
    const struct shared_port *port = find_port(frame, route->interface);
    if (!port || !port->carries_tunnels) {
        route->max_length = 0;
        return 0;
    }
    route->has_xdp = port->has_xdp;
    route->max_length = length;
    validate_cached(frame, route);
    return route;
}
