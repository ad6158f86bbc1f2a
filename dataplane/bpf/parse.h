// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// Reading headers. Whatever is out of the ordinary is left to the pipeline.
#pragma once

#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include "frame.h"

#define GTPU_PORT 2152
#define GTP_PLAIN 0x30
#define GTP_EXTENDED 0x04
#define GTP_SEQUENCED 0x02
#define GTP_G_PDU 0xff
#define EXTENSION_MARK 0x20
#define EXTENSION_CONTAINER 0x85
#define MARK_BASE 8
#define MORE_FRAGMENTS 0x2000
#define FRAGMENT_OFFSET 0x1fff

struct gtp {
    __u8 flags, kind;
    __be16 length;
    __be32 teid;
};

// GTP-U's optional fields, and each extension header of one word.
struct word {
    __u8 bytes[3];
    __u8 next;
};

// What a tunnel header holds beside its TEID. Each is zero if absent.
struct options {
    __u32 sequence;  // In network order, with PRESENT.
    __u32 container; // The same.
    __u32 mark;      // Twice the class, plus one if paid.
#define PRESENT (1U << 16)
};

// The IP header behind a frame's Ethernet header.
struct outer {
    union address source, destination;
    const struct iphdr *v4;
    const struct udphdr *udp; // Absent unless a datagram, or its first fragment, follows at once.
    __u32 length;             // What that header says that UDP has, or zero in a fragment.
    bool is_v6;
};

// The user's packet.
struct inner {
    union address source, destination;
    __u32 length, is_v6, protocol, dscp, hops;
    __u32 source_port, destination_port;
    __u32 may_be_sip;
};

enum shape {
    BROKEN,  // The kernel should see it first.
    UNUSUAL, // Its addresses and length are known.
    PLAIN,
};

INLINE __u16 fold(__u64 sum) {
    sum = (sum & 0xffffffff) + (sum >> 32);
    sum = (sum & 0xffff) + (sum >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return (__u16)(sum + (sum >> 16));
}

INLINE __u16 header_sum(const struct iphdr *ip) {
    const __u32 *words = (const void *)ip;
    return fold((__u64)words[0] + words[1] + words[2] + words[3] + words[4]);
}

INLINE union address load_v6(const struct in6_addr *address) {
    const __u64 *halves = (const void *)address;
    return (union address){.halves = {halves[0], halves[1]}};
}

INLINE union address load_v4(__be32 address) {
    return (union address){.words = {address}};
}

INLINE bool is_same(const union address *one, const union address *other) {
    return !((one->halves[0] ^ other->halves[0]) | (one->halves[1] ^ other->halves[1]));
}

INLINE bool parse_outer(const struct ethhdr *ethernet, const void *end, struct outer *outer) {
    const struct iphdr *v4 = (const void *)(ethernet + 1);
    const struct ipv6hdr *v6 = (const void *)(ethernet + 1);
    if (unlikely((void *)(v4 + 1) > end)) {
        return false;
    }
    *outer = (struct outer){.v4 = v4, .is_v6 = ethernet->h_proto == bpf_htons(ETH_P_IPV6)};
    if (outer->is_v6 && (void *)(v6 + 1) + 8 <= end && v6->version == 6) {
        outer->source = load_v6(&v6->saddr);
        outer->destination = load_v6(&v6->daddr);
        const __u8 *fragment = (const void *)(v6 + 1);
        if (v6->nexthdr == IPPROTO_UDP) {
            outer->udp = (const void *)(v6 + 1);
            outer->length = bpf_ntohs(v6->payload_len);
        } else if (v6->nexthdr == IPPROTO_FRAGMENT && fragment[0] == IPPROTO_UDP && !fragment[2] &&
                   fragment[3] < 8) {
            outer->udp = (const void *)(fragment + 8);
        }
        return true;
    }
    if (ethernet->h_proto != bpf_htons(ETH_P_IP)) {
        return false;
    }
    outer->source = load_v4(v4->saddr);
    outer->destination = load_v4(v4->daddr);
    if (*(const __u8 *)v4 == 0x45 && v4->protocol == IPPROTO_UDP &&
        !(v4->frag_off & bpf_htons(FRAGMENT_OFFSET))) {
        outer->udp = (const void *)(v4 + 1);
        outer->length =
            v4->frag_off & bpf_htons(MORE_FRAGMENTS) ? 0 : bpf_ntohs(v4->tot_len) - sizeof *v4;
    }
    return true;
}

INLINE bool has_datagram(const struct outer *outer) {
    return outer->udp && (outer->is_v6 || header_sum(outer->v4) == 0xffff);
}

INLINE enum shape parse_transport(const __u8 *at, const void *end, __u32 length,
                                  struct inner *inner) {
    const __u32 protocol = inner->protocol;
    inner->source_port = inner->destination_port = inner->may_be_sip = 0;
    if (unlikely(protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_ROUTING ||
                 protocol == IPPROTO_FRAGMENT || protocol == IPPROTO_DSTOPTS || length < 8 ||
                 (void *)at + 8 > end)) {
        return UNUSUAL;
    }
    if (protocol == IPPROTO_ICMP) {
        return at[0] == 0 || at[0] == 8 ? PLAIN : UNUSUAL;
    }
    if (protocol == IPPROTO_ICMPV6) {
        return at[0] == 128 || at[0] == 129 ? PLAIN : UNUSUAL;
    }
    if (protocol != IPPROTO_TCP && protocol != IPPROTO_UDP && protocol != IPPROTO_SCTP) {
        return PLAIN;
    }
    const struct udphdr *ports = (const void *)at;
    inner->source_port = bpf_ntohs(ports->source);
    inner->destination_port = bpf_ntohs(ports->dest);
    if (protocol == IPPROTO_TCP) {
        // A SYN needs its segment size clamped.
        return length < 20 || (void *)at + 14 > end || at[13] & 0x02 ? UNUSUAL : PLAIN;
    }
    if ((void *)at + 11 <= end) {
        // Three bytes from '@' to '_', as in every SIP method and version.
        inner->may_be_sip = (at[8] & at[9] & at[10] & 0x40) & ~((at[8] | at[9] | at[10]) << 1);
    }
    const __u32 to = inner->destination_port;
    return to - 67 < 2 || to - 546 < 2 ? UNUSUAL : PLAIN; // DHCP
}

INLINE enum shape parse_inner(const void *at, const void *end, struct inner *inner) {
    const struct iphdr *v4 = at;
    const struct ipv6hdr *v6 = at;
    if (unlikely(at + sizeof *v4 > end)) {
        return BROKEN;
    }
    if (*(const __u8 *)at == 0x45) {
        inner->source = load_v4(v4->saddr);
        inner->destination = load_v4(v4->daddr);
        inner->length = bpf_ntohs(v4->tot_len);
        inner->is_v6 = 0;
        inner->protocol = v4->protocol;
        inner->dscp = v4->tos >> 2;
        inner->hops = v4->ttl;
        if (unlikely(header_sum(v4) != 0xffff || inner->length < sizeof *v4)) {
            return BROKEN;
        }
        if (unlikely(v4->frag_off & bpf_htons(MORE_FRAGMENTS | FRAGMENT_OFFSET))) {
            return UNUSUAL;
        }
        return parse_transport(at + sizeof *v4, end, inner->length - sizeof *v4, inner);
    }
    if (unlikely(at + sizeof *v6 > end || v6->version != 6)) {
        return BROKEN;
    }
    inner->source = load_v6(&v6->saddr);
    inner->destination = load_v6(&v6->daddr);
    inner->length = sizeof *v6 + bpf_ntohs(v6->payload_len);
    inner->is_v6 = 1;
    inner->protocol = v6->nexthdr;
    inner->dscp = bpf_ntohs(*(const __be16 *)at) >> 6 & 0x3f;
    inner->hops = v6->hop_limit;
    return parse_transport(at + sizeof *v6, end, inner->length - sizeof *v6, inner);
}

// Returns the length of a G-PDU's header, or zero for any other message and for other extensions
// than a mark followed by a container, each of one word.
INLINE __u32 parse_gtp(const struct gtp *gtp, const void *end, struct options *options) {
    *options = (struct options){};
    if (unlikely(gtp->kind != GTP_G_PDU ||
                 (gtp->flags & ~(GTP_EXTENDED | GTP_SEQUENCED)) != GTP_PLAIN)) {
        return 0;
    }
    if (gtp->flags == GTP_PLAIN) {
        return sizeof *gtp;
    }
    const struct word *word = (const void *)(gtp + 1);
    // The user's packet follows, so this much is there in any that will be forwarded.
    if (unlikely((void *)(word + 3) > end)) {
        return 0;
    }
    if (gtp->flags & GTP_SEQUENCED) {
        options->sequence = PRESENT | *(const __u16 *)word;
    }
    __u32 length = sizeof *gtp + sizeof *word;
    __u8 next = gtp->flags & GTP_EXTENDED ? word->next : 0;
    if (next == EXTENSION_MARK) {
        word++;
        if (unlikely(word->bytes[0] != 1 || (word->bytes[1] & ~7) != MARK_BASE || word->bytes[2])) {
            return 0;
        }
        options->mark = word->bytes[1] & 7;
        next = word->next;
        length += sizeof *word;
    }
    if (next == EXTENSION_CONTAINER) {
        word++;
        if (unlikely(word->bytes[0] != 1)) {
            return 0;
        }
        options->container = PRESENT | *(const __u16 *)&word->bytes[1];
        next = word->next;
        length += sizeof *word;
    }
    return next ? 0 : length;
}
