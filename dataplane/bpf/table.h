// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// Finding a packet's forwarding entry, and that entry's counters.
#pragma once

#include "layout.h"

// The entry with a key, or null.
//
// With many sessions the cost is in cache misses. The table has one, where a hash map has three.
INLINE struct forwarding_entry *find_entry(__u64 key) {
    const __u64 hash = (key * HASH_MULTIPLIER) >> 32;
    const __u32 home_row = (hash * homes) >> 32;
    for (__u32 probe = 0; probe < MAX_PROBES; probe++) {
        __u32 index = home_row + probe;
        struct forwarding_row *row = bpf_map_lookup_elem(&table, &index);
        if (likely(row && *(volatile __u64 *)&row->inverse_key == ~key)) {
            return &row->entry;
        }
    }
    return bpf_map_lookup_elem(&overflow, &key);
}

// The entry for packets that arrive with a TEID, or null.
INLINE struct forwarding_entry *find_entry_by_teid(__be32 teid) {
    return find_entry(KEY_TUNNEL_TAG | bpf_ntohl(teid));
}

// The entry for packets that a network sends to an address, or null.
INLINE struct forwarding_entry *find_entry_by_address(const union address *address, bool is_v6) {
    __u64 key =
        is_v6 ? bpf_be64_to_cpu(address->halves[0]) : KEY_IPV4_TAG | bpf_ntohl(address->words[0]);
    // A multicast address could otherwise pass for a TEID or an IPv4 address.
    const bool is_v6_multicast = is_v6 && (key >> 56) == 0xff;
    return is_v6_multicast ? 0 : find_entry(key);
}

// The counters of an entry's session and direction, or null.
INLINE struct counters *find_counters(const struct forwarding_entry *entry) {
    __u32 index = entry->counters_index;
    return bpf_map_lookup_elem(&accounts, &index);
}
