// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// Each processor's memory of prefix and route lookups, which cost more than all the rest together.
#pragma once

#include "parse.h"

#define CACHE_NANOSECONDS 250000000ULL
#define GOLDEN 0x9e3779b97f4a7c15ULL
#define AF_INET 2
#define AF_INET6 10

// Each has a part of the cache, since one packet may hold an entry of all three.
enum purpose { FOR_SENDER, FOR_SERVER, FOR_TUNNEL };

struct query {
    const union address *address;
    __u32 is_v6;
    __u32 access;
};

// Sets `*is_known` if the entry is this query's. If not, it is the caller's to fill and `seal`.
INLINE struct entry *find(const struct frame *frame, enum purpose purpose, struct query query,
                          bool *is_known) {
    const __u32 tag = 2 * query.access + query.is_v6;
    __u64 hash = (query.address->halves[0] + query.address->halves[1] + tag) * GOLDEN;
    __u32 index = purpose << CACHE_BITS | (hash ^ hash >> 32) * GOLDEN >> (64 - CACHE_BITS);
    struct entry *entry = bpf_map_lookup_elem(&cache, &index);
    if (unlikely(!entry)) {
        return 0;
    }
    *is_known = is_same(&entry->address, query.address) && entry->tag == tag &&
                entry->epoch == frame->state->epoch && frame->now < entry->expires;
    if (unlikely(!*is_known)) {
        *entry =
            (struct entry){.address = *query.address, .tag = tag, .epoch = frame->state->epoch};
    }
    return entry;
}

INLINE void seal(const struct frame *frame, struct entry *entry) {
    entry->expires = frame->now + CACHE_NANOSECONDS;
}

INLINE __u32 *longest_match(void *map, __u32 generation, struct query query) {
    struct prefix key = {
        .length = 32 + 128, .realm = 2 * generation + query.is_v6, .address = *query.address};
    return bpf_map_lookup_elem(map, &key);
}

INLINE bool is_peer(const struct frame *frame, const union address *sender) {
    const struct query query = {.address = sender, .is_v6 = local_is_v6};
    bool is_known = false;
    struct entry *entry = find(frame, FOR_SENDER, query, &is_known);
    if (likely(!entry || is_known)) {
        return is_known;
    }
    if (unlikely(!longest_match(&peers, 0, query))) {
        return false;
    }
    seal(frame, entry);
    return true;
}

// The entry with what the pipeline has ruled for a lane's traffic with a server.
INLINE struct entry *find_server(const struct frame *frame, struct query query) {
    bool is_known = false;
    struct entry *entry = find(frame, FOR_SERVER, query, &is_known);
    if (likely(!entry || is_known)) {
        return entry;
    }
    // The epoch has been read first, so no entry outlives the generation that it came from.
    struct ruling_key key = {.generation = *(volatile __u32 *)&frame->state->generation,
                             .access = query.access};
    const __u32 *zone = longest_match(&zones, key.generation, query);
    if (unlikely(!zone)) {
        return 0;
    }
    key.zone = *zone;
    const struct ruling *ruling = bpf_map_lookup_elem(&rulings, &key);
    if (unlikely(!ruling)) {
        return 0;
    }
    entry->ruling = *ruling;
    seal(frame, entry);
    return entry;
}

// Asks the kernel for the route of a packet that came in on `interface`, and notes it in the entry.
INLINE long look_up_route(const struct frame *frame, struct entry *entry,
                          const union address *source, __u32 interface, __u32 length) {
    struct bpf_fib_lookup route = {.family = entry->tag & 1 ? AF_INET6 : AF_INET};
    route.tot_len = length;
    route.ifindex = interface;
    __builtin_memcpy(route.ipv6_src, source, sizeof *source);
    __builtin_memcpy(route.ipv6_dst, &entry->address, sizeof entry->address);
    const long result = bpf_fib_lookup(frame->context, &route, sizeof route, 0);
    if (result == BPF_FIB_LKUP_RET_SUCCESS || result == BPF_FIB_LKUP_RET_NO_NEIGH) {
        entry->interface = route.ifindex;
    }
    if (result == BPF_FIB_LKUP_RET_SUCCESS) {
        __builtin_memcpy(entry->macs, route.dmac, ETH_ALEN);
        __builtin_memcpy(entry->macs + ETH_ALEN, route.smac, ETH_ALEN);
    }
    return result;
}

// Finds the way out for uplink. Unless the kernel is to carry it, that must be a port
// with a known neighbour.
INLINE bool has_route(const struct frame *frame, struct entry *entry, const struct inner *inner) {
    if (likely(inner->length <= entry->fits)) {
        return true;
    }
    const bool is_direct = entry->ruling.uplink == COURSE_DIRECT;
    const __u32 device = frame->state->device;
    const long result =
        look_up_route(frame, entry, &inner->source, device, is_direct ? inner->length : 1);
    // What is routed back to the device is for a visitor with a foreign anchor's address.
    if (unlikely((result != BPF_FIB_LKUP_RET_SUCCESS && result != BPF_FIB_LKUP_RET_NO_NEIGH) ||
                 entry->interface == device)) {
        return false;
    }
    const struct port *port = port_of(frame, entry->interface);
    if (!is_direct || !port || (frame->xdp && !port->has_xdp)) {
        entry->ruling.uplink = COURSE_KERNEL;
        entry->fits = 0xffff;
        return true;
    }
    if (unlikely(result != BPF_FIB_LKUP_RET_SUCCESS)) {
        return false;
    }
    entry->has_xdp = port->has_xdp;
    entry->fits = inner->length;
    return true;
}

// The route for a tunnel packet of `length`, if it needs no fragments and its neighbour is known.
INLINE const struct entry *route_to_peer(const struct frame *frame, const struct lane *lane,
                                         __u32 length) {
    const struct state *state = frame->state;
    if (unlikely(!(lane->flags & (local_is_v6 ? LANE_TUNNEL_V6 : LANE_TUNNEL_V4)))) {
        return 0;
    }
    bool is_known = false;
    const struct query query = {.address = &lane->peer, .is_v6 = local_is_v6};
    struct entry *entry = find(frame, FOR_TUNNEL, query, &is_known);
    if (likely(!entry || length <= entry->fits)) {
        return entry;
    }
    // Not from the device, whose packets consult the subnets' routing table.
    if (unlikely(look_up_route(frame, entry, &state->local, state->door, length) !=
                 BPF_FIB_LKUP_RET_SUCCESS)) {
        return 0;
    }
    const struct port *port = port_of(frame, entry->interface);
    if (!port || !port->carries_tunnels) {
        entry->fits = 0;
        return 0;
    }
    entry->has_xdp = port->has_xdp;
    entry->fits = length;
    seal(frame, entry);
    return entry;
}
