// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// The maps. src/pipeline/shortcuts/layout.rs, meter/account.rs and fast/state.rs have their Rust
// side.
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define INLINE static __always_inline

// They keep the usual path straight, which saves a tenth of its time or more. Newer libbpf has them
// too.
#ifndef likely
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#endif

// IPv4 takes the first word, and the rest is zero.
union address {
    __u64 halves[2];
    __be32 words[4];
};

enum lane_flag {
    LANE_UPLINK = 1,
    LANE_FIRST = 1 << 1,
    LANE_LAST = 1 << 2,
    LANE_TUNNEL_V4 = 1 << 3,
    LANE_TUNNEL_V6 = 1 << 4,
    LANE_UE_V4 = 1 << 5,
    LANE_UE_V6 = 1 << 6,
    LANE_READS_DNS = 1 << 7,
    LANE_CLOSED = 1 << 8,
};

enum framing { FRAMING_TRANSPARENT, FRAMING_EPS, FRAMING_5GS };

// What happens to the packets of one TEID or address. With its key it fills one cache line.
struct lane {
    union address peer;
    __u64 ue_v6;
    __u64 price; // Nanoseconds for 65,536 bytes.
    __be32 ue_v4;
    __be32 teid;
    __u32 account;
    __u32 access; // Zero at a plain relay.
    __u32 filter; // Zero if packets need not be looked into.
    __u16 flags;
    __u8 framing;
    __u8 qfi;
};

// A lane is at most this far from where its key's hash points in `table`, or else in `overflow`.
#define PROBES 4

struct row {
    __u64 inverse_key;
    struct lane lane;
};

#define KEY_TUNNEL (0xff01ULL << 48)
#define KEY_IPV4 (0xff02ULL << 48)

enum class { CLASS_CORE, CLASS_LOCAL, CLASS_EXEMPT, CLASS_HANDSHAKE };
enum summons { SUMMON_EVERYTHING = 1, SUMMON_TLS = 2, SUMMON_TAP = 4 };

struct account {
    struct {
        __u64 packets, bytes;
    } volumes[3];
    __u64 full_at;
    __u32 detoured;
    __u16 used;
    __u8 summons;
    __u8 exempt_used;
};

enum course { COURSE_UP, COURSE_TUNNEL, COURSE_KERNEL, COURSE_DIRECT };

struct ruling_key {
    __u32 generation, access, zone;
};

struct ruling {
    __u8 uplink, downlink;
    __u16 class;
    __u32 interface;
};

enum data_off { DATA_ON, DATA_FILTER, DATA_FLAG, DATA_ZERO_RATE };
enum filter_flag {
    FILTER_DNS = 1,
    FILTER_SIP = 1 << 1,
    FILTER_TLS = 1 << 2,
    FILTER_PARTIAL = 1 << 3
};

#define FILTER_FLOWS 16

struct filter {
    __u64 dscp;
    __u16 mode, flags;
    __u32 count;
    struct flow {
        union address server, mask;
        __u16 port, ue_port, protocol, version;
    } flows[FILTER_FLOWS];
};

// The key of a longest-prefix map. `realm` is twice a generation, plus one for IPv6.
struct prefix {
    __u32 length, realm;
    union address address;
};

#define PORTS 256

// An interface that has the programs, at its index modulo PORTS.
struct port {
    __u32 index;
    __u8 mac[6];
    __u8 has_xdp, carries_tunnels;
};

struct state {
    union address local;
    __u64 alive_until; // Until when the pipeline is worth waiting for.
    __u64 secret;      // Marks what one program hands to another. It never leaves the machine.
    __u32 generation;  // Of the zones and rulings.
    __u32 epoch;       // Raised to empty the caches.
    __u32 device, door;
    __u32 is_halted; // The maps cannot be trusted.
    __u32 padding;
    struct port ports[PORTS];
};

enum statistic {
    RELAYED_UPLINK,
    SENT_DOWNLINK,
    TO_DATA_NETWORK,
    TO_SUBNET,
    SPOOFED_SOURCE,
    WRONG_DESTINATION,
    DATA_OFF,
    RATE_LIMITED,
    UNKNOWN_PEER,
    SEND_FAILED,
    STATISTICS,
};

// All that is known of one remote address, so that a packet needs no prefix or route lookup.
struct entry {
    union address address;
    __u32 tag; // Twice the access, or what else it is for; plus one for IPv6.
    __u32 epoch;
    __u64 expires;
    struct ruling ruling;
    __u32 interface; // Of the route.
    __u16 fits;      // The longest packet that the route has taken. Zero: not looked up.
    __u8 has_xdp, reserved;
    __u8 macs[12];
    __u32 padding;
};

#define CACHE_BITS 12
#define CHECKSUM_CHUNK 512

struct processor {
    __u64 statistics[STATISTICS];
    __u32 identification;
    __be32 chunk[CHECKSUM_CHUNK / 4];
};

#define INQUIRY_PROTOCOL 253
#define INQUIRY_ACCOUNTS 16

// A new process's question to the programs of one that was killed, behind an IPv4 header with no
// addresses. It may come from a later release, so this layout and that of an account must stay.
struct inquiry {
    __u32 header[5];
    __u32 first;
    __u64 secret;
    struct account accounts[INQUIRY_ACCOUNTS];
};

// The loader sets these, and the sizes that depend on the number of sessions.
const volatile __u32 homes = 1;
// As a constant, it lets the verifier cut out the code for the other version.
const volatile __u32 local_is_v6 = 0;

#define MAP(name, kind, key_type, value_type, entries, flags)                                      \
    struct {                                                                                       \
        __uint(type, BPF_MAP_TYPE_##kind);                                                         \
        __type(key, key_type);                                                                     \
        __type(value, value_type);                                                                 \
        __uint(max_entries, entries);                                                              \
        __uint(map_flags, flags);                                                                  \
    } name SEC(".maps") /* NOLINT(bugprone-macro-parentheses): it is a declarator */

MAP(table, ARRAY, __u32, struct row, 1, BPF_F_MMAPABLE);
MAP(overflow, HASH, __u64, struct lane, 1, BPF_F_NO_PREALLOC);
MAP(accounts, ARRAY, __u32, struct account, 1, BPF_F_MMAPABLE);
MAP(states, ARRAY, __u32, struct state, 1, BPF_F_MMAPABLE);
MAP(filters, HASH, __u32, struct filter, 1 << 14, BPF_F_NO_PREALLOC);
MAP(rulings, HASH, struct ruling_key, struct ruling, 1 << 16, BPF_F_NO_PREALLOC);
MAP(zones, LPM_TRIE, struct prefix, __u32, 1 << 22, BPF_F_NO_PREALLOC);
MAP(peers, LPM_TRIE, struct prefix, __u32, 1 << 22, BPF_F_NO_PREALLOC);
MAP(cache, PERCPU_ARRAY, __u32, struct entry, 3 << CACHE_BITS, 0);
MAP(processors, PERCPU_ARRAY, __u32, struct processor, 1, 0);
