// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// The maps, and the layout of everything that the programs share with user space.
//
// src/layout/ has the Rust side under the same names. The build compares the two: whatever is added
// here goes into layout_values.c and src/layout_check.rs too.
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define INLINE static __always_inline

// Branch hints keep the usual path straight, which saves a tenth of its time or more. Newer
// versions of libbpf define them too.
#ifndef likely
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#endif

// An address of either version. IPv4 takes the first word, and the rest is zero.
union address {
    __u64 halves[2];
    __be32 words[4];
};

// ---- The forwarding table ----

// The upper bits of the forwarding keys of TEIDs and of IPv4 addresses. They lie in IPv6's
// multicast range, so that a UE's IPv6 /64 prefix can be its own key.
#define KEY_TUNNEL_TAG (0xff01ULL << 48)
#define KEY_IPV4_TAG (0xff02ULL << 48)

// How many rows of `table`, from its key's home row on, may hold an entry. If all are taken, the
// entry is in `overflow`.
#define MAX_PROBES 4
// The multiplier of Fibonacci hashing: 2^64 divided by the golden ratio.
#define HASH_MULTIPLIER 0x9e3779b97f4a7c15ULL

// The bits of a forwarding entry's `flags`.
enum forwarding_flags {
    FORWARDING_UPLINK = 1,
    FORWARDING_FIRST_HOP = 1 << 1, // The hop is next to the base station.
    FORWARDING_LAST_HOP = 1 << 2,  // The hop is the anchor, or the last before a foreign one.
    FORWARDING_TUNNEL_V4 = 1 << 3, // There is an outgoing tunnel, to an IPv4 peer.
    FORWARDING_TUNNEL_V6 = 1 << 4, // There is an outgoing tunnel, to an IPv6 peer.
    FORWARDING_UE_V4 = 1 << 5,     // The UE has an IPv4 address.
    FORWARDING_UE_V6 = 1 << 6,     // The UE has an IPv6 prefix.
    FORWARDING_PUNT_DNS = 1 << 7,  // The pipeline may answer DNS, or learn from it.
    FORWARDING_PUNT_ALL = 1 << 8,
};

// What a tunnel does about the PDU Session Container.
enum framing {
    FRAMING_TRANSPARENT, // It passes as it came.
    FRAMING_EPS,         // No packet has one.
    FRAMING_5GS,         // Every packet has one.
};

// A rate is the nanoseconds that 2^RATE_SHIFT bytes take. Zero is no limit.
#define RATE_SHIFT 16

// One direction of one hop: what happens to the packets of one TEID or address.
struct forwarding_entry {
    union address peer;   // The far end of the outgoing tunnel.
    __u64 ue_v6;          // The UE's IPv6 /64 prefix.
    __u64 rate;           // The session's maximum bit rate in this direction.
    __be32 ue_v4;         // The UE's IPv4 address.
    __be32 teid;          // The outgoing tunnel's TEID.
    __u32 counters_index; // The key in `accounts`.
    __u32 access_id;      // The networks that the hop meets. Zero at a plain relay.
    __u32 filter_id;      // The key in `filters`. Zero if packets need no inspection.
    __u16 flags;
    __u8 framing;
    __u8 qfi; // The QoS Flow Identifier, with FRAMING_5GS.
};

// One row of `table`. It fills one cache line.
struct forwarding_row {
    __u64 inverse_key; // The key with all bits inverted, so that a zeroed row matches none.
    struct forwarding_entry entry;
};

// ---- Counters ----

// How a packet is counted. A handshake is counted with exempt traffic.
enum traffic_class { CLASS_CORE, CLASS_LOCAL, CLASS_EXEMPT, CLASS_HANDSHAKE };

// Reasons for which the pipeline has a session's packets punted for a time.
enum punt_flags {
    PUNT_RULE_CHANGE = 1,  // All, because the session's rules are about to change.
    PUNT_TLS = 1 << 1,     // Port 443, because a TLS connection has yet to name its server.
    PUNT_CAPTURE = 1 << 2, // All, because the UE is being captured or probed.
};

// Turns nanoseconds into the ticks of `last_used`.
#define TICK_SHIFT 24

// The packets and bytes of one traffic class.
struct volume {
    __u64 packets;
    __u64 bytes;
};

// The counters of one direction of a session, which the pipeline updates too. Later releases read
// them from a killed process, so this layout must never change.
struct counters {
    struct volume volumes[3]; // Core, local and exempt.
    __u64 bucket;             // The time at which the rate limit's token bucket is full again.
    __u32 punted;             // How many punted packets the pipeline has not sent yet.
    __u16 last_used;          // When the fast path last had a packet.
    __u8 punt_flags;
    __u8 exempt_used; // Whether an exempt service has been used in the open usage record.
};

// ---- Policy ----

// What the fast path does with a packet.
enum action {
    ACTION_PUNT,   // Leaves it to the pipeline.
    ACTION_TUNNEL, // Relays it toward the anchor.
    ACTION_KERNEL, // Carries it through the kernel's routing, filters and NAT.
    ACTION_DIRECT, // Carries it straight between the tunnel and a link.
};

// The key of a policy entry.
struct policy_key {
    __u32 generation; // The configuration that the zone is of.
    __u32 access_id;
    __u32 zone;
};

// What hops with one access do with the traffic of one zone of addresses.
struct policy_entry {
    __u8 uplink;         // The action on uplink for the zone.
    __u8 downlink;       // The action on downlink from the zone.
    __u16 traffic_class; // The class of packets that are not exempt.
    __u32 interface;     // The only one whose downlink may skip the kernel's filters. Zero: any.
};

// Whether a UE's data is on, and if not, how data off is enforced.
enum data_off { DATA_ON, DATA_OFF_FILTER, DATA_OFF_FLAG, DATA_OFF_ZERO_RATE };

// The bits of a data off filter's `flags`.
enum filter_flags {
    FILTER_DNS = 1,          // Some DNS names are exempt.
    FILTER_SIP = 1 << 1,     // SIP is exempt.
    FILTER_TLS = 1 << 2,     // Some TLS server names are exempt.
    FILTER_PARTIAL = 1 << 3, // The pipeline knows exemptions that the filter does not list.
};

// How many flow rules a data off filter has room for.
#define MAX_FILTER_FLOWS 16

// One exempt flow. A field that is zero matches anything.
struct filter_flow {
    union address server;
    union address server_mask;
    __u16 server_port;
    __u16 ue_port;
    __u16 protocol;
    __u16 ip_version; // 4 or 6.
};

// A session's data off mode, and those exemptions that a packet's headers decide.
struct data_off_filter {
    __u64 dscp_mask; // A bit for each exempt DSCP.
    __u16 mode;
    __u16 flags;
    __u32 flow_count;
    struct filter_flow flows[MAX_FILTER_FLOWS];
};

// The key of the longest-prefix maps.
struct prefix_key {
    __u32 length;   // How many bits of the following fields must match.
    __u32 table_id; // Twice a generation, plus one for IPv6.
    union address address;
};

// ---- State that belongs to no session ----

// How many interfaces the shared state has room for.
#define MAX_PORTS 256

// An interface that has the programs.
struct shared_port {
    __u32 index;
    __u8 mac[6];
    __u8 has_xdp;
    __u8 carries_tunnels; // Whether the fast path may send GTP-U out of it.
};

// What the daemon tells the programs.
struct shared_state {
    union address local_address; // The local end of the tunnels.
    __u64 alive_until;           // Until when the pipeline counts as running.
    __u64 secret;         // Marks what one program hands to another. It never leaves the machine.
    __u32 generation;     // The zones and policy entries that are in force. Zero before the first.
    __u32 epoch;          // Raised to empty the caches.
    __u32 tun_index;      // The interface index of the TUN device.
    __u32 veth_index;     // The interface index of the segmentation veth's front end.
    __u32 is_halted;      // Whether the programs must touch no packet.
    __u32 witnessed_port; // Where a self-test for TO_WITNESS last arrived at tc.
    struct shared_port ports[MAX_PORTS]; // Each is at its index modulo MAX_PORTS.
};

// What follows the GTP-U header of a G-PDU that the daemon has made in order to test the programs.
struct self_test_header {
    __u64 secret;
    __u32 target; // Where the packet behind this header is to go, as for `send_to`.
    __u32 is_v6;  // Whether that packet is IPv6.
};

// The room for a frame in an injection. It holds any self-test's, with IPv6 inside and outside.
#define INJECTED_FRAME_LEN 160

// The daemon's request to make a frame arrive on a port. It begins as a counter handoff does.
struct injection {
    __u32 header[5]; // An IPv4 header with no addresses.
    __u32 port_index;
    __u8 frame[INJECTED_FRAME_LEN];
};

// The outcomes and drop reasons that the fast path counts.
enum statistic {
    STAT_RELAYED_UPLINK,
    STAT_SENT_DOWNLINK,
    STAT_TO_DATA_NETWORK,
    STAT_TO_SUBNET,
    STAT_SPOOFED_SOURCE,
    STAT_WRONG_DESTINATION,
    STAT_DATA_OFF,
    STAT_RATE_LIMITED,
    STAT_UNKNOWN_PEER,
    STAT_SEND_FAILED,
    STATISTIC_COUNT,
};

// How many bytes are summed at a time for a UDP checksum.
#define CHECKSUM_CHUNK 512

// What the programs keep for each CPU.
struct cpu_state {
    __u64 statistics[STATISTIC_COUNT];
    __u32 ip_identification; // The count from which outer IPv4 headers get theirs.
    __be32 checksum_chunk[CHECKSUM_CHUNK / 4];
};

// ---- The cache, which only the programs use ----

// Each of the cache's parts has 2^CACHE_BITS entries.
#define CACHE_BITS 12

// The cache's parts. Each use has its own, since one packet may hold an entry of all three.
enum cache_part {
    CACHE_SENDERS, // Who sends GTP-U here. A valid entry means that it is a known peer.
    CACHE_SERVERS, // Whom UEs talk to, with the policy and the route.
    CACHE_TUNNELS, // Whom GTP-U is sent to, with the route.
    CACHE_PARTS,
};

// All that is known of one remote address, so that a packet needs no prefix or route lookup.
struct cache_entry {
    union address address;
    __u32 tag;   // Twice the access ID, plus one for IPv6.
    __u32 epoch; // The shared state's, when the entry was made.
    __u64 expires;
    struct policy_entry policy;
    __u32 interface;  // The route's outgoing interface.
    __u16 max_length; // The longest packet that the route has taken. Zero: not looked up.
    __u8 has_xdp;     // Whether the outgoing interface has the XDP program.
    __u8 reserved;
    __u8 macs[12]; // The destination's and the source's, as an Ethernet header has them.
    __u32 padding;
};

// ---- Handing counters to a new process ----

// The IP protocol number of a counter handoff, which is one for experiments (RFC 3692).
#define HANDOFF_PROTOCOL 253
// How many counters one packet carries.
#define HANDOFF_COUNTERS 16

// A new process's request to the programs of one that was killed, and their answer. It may come
// from a later release, so this layout must never change.
struct counter_handoff {
    __u32 header[5];   // An IPv4 header with no addresses.
    __u32 first_index; // The key in `accounts` of the first counters that are asked for.
    __u64 secret;
    struct counters slots[HANDOFF_COUNTERS]; // Two for each session's slot.
};

// ---- The globals and the maps ----
//
// Their names must stay: the daemon looks them up by name, and the kernel shows them.

// How many rows of `table` a key can hash to. The loader sets it.
const volatile __u32 homes = 1;
// Whether the tunnels use IPv6. The loader sets it, and as a constant it lets the verifier cut out
// the code for the other version.
const volatile __u32 local_is_v6 = 0;

#define MAP(name, kind, key_type, value_type, entries, flags)                                      \
    struct {                                                                                       \
        __uint(type, BPF_MAP_TYPE_##kind);                                                         \
        __type(key, key_type);                                                                     \
        __type(value, value_type);                                                                 \
        __uint(max_entries, entries);                                                              \
        __uint(map_flags, flags);                                                                  \
    } name SEC(".maps") /* NOLINT(bugprone-macro-parentheses): it is a declarator */

// The forwarding table: an open-addressed hash table, which the daemon writes in place. The loader
// sizes this map and the next two by the number of sessions.
MAP(table, ARRAY, __u32, struct forwarding_row, 1, BPF_F_MMAPABLE);
// The forwarding entries that found no row in `table`, by key.
MAP(overflow, HASH, __u64, struct forwarding_entry, 1, BPF_F_NO_PREALLOC);
// The sessions' counters, at twice the session's slot, plus one for uplink.
MAP(accounts, ARRAY, __u32, struct counters, 1, BPF_F_MMAPABLE);
// The one shared state.
MAP(states, ARRAY, __u32, struct shared_state, 1, BPF_F_MMAPABLE);
// The data off filters, by ID.
MAP(filters, HASH, __u32, struct data_off_filter, 1 << 14, BPF_F_NO_PREALLOC);
// The policy entries. Where there is none, packets are punted.
MAP(rulings, HASH, struct policy_key, struct policy_entry, 1 << 16, BPF_F_NO_PREALLOC);
// Each prefix's zone number.
MAP(zones, LPM_TRIE, struct prefix_key, __u32, 1 << 22, BPF_F_NO_PREALLOC);
// The prefixes from which GTP-U is accepted, all in generation zero. Each has the second of the
// monotonic clock at which it was last heard, or one if it has not been.
MAP(peers, LPM_TRIE, struct prefix_key, __u32, 1 << 22, BPF_F_NO_PREALLOC);
// Each CPU's cache of lookups.
MAP(cache, PERCPU_ARRAY, __u32, struct cache_entry, CACHE_PARTS << CACHE_BITS, 0);
// Each CPU's statistics and scratch space.
MAP(processors, PERCPU_ARRAY, __u32, struct cpu_state, 1, 0);
