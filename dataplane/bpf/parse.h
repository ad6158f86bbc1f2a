// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// Reading headers. Whatever is out of the ordinary is left to the pipeline.
#pragma once

#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include "frame.h"

// GTP-U (TS 29.281 clause 5).
#define GTPU_PORT 2152
#define GTP_FLAGS_PLAIN 0x30 // Version 1 of GTP, with no optional field.
#define GTP_FLAG_EXTENSION 0x04
#define GTP_FLAG_SEQUENCE 0x02
#define GTP_G_PDU 0xff
#define EXTENSION_SERVICE_CLASS 0x20
#define EXTENSION_SESSION_CONTAINER 0x85

// A service class is what one gateway tells the next about a packet: twice its traffic class, plus
// one if it has passed the rate limit. It travels as a Service Class Indicator, with
// SERVICE_CLASS_BASE added. src/service_class.rs has the pipeline's side.
#define SERVICE_CLASS_BASE 8
#define SERVICE_CLASS_MASK 7
#define SERVICE_CLASS_PASSED_RATE_LIMIT 1

#define IPV4_PLAIN 0x45 // The first byte of a header without options.
#define IPV4_MORE_FRAGMENTS 0x2000
#define IPV4_FRAGMENT_OFFSET 0x1fff
#define IPV6_FRAGMENT_HEADER_LEN 8
#define CHECKSUM_VALID 0xffff // The sum of a header whose checksum is right.

#define MIN_TRANSPORT_LEN 8 // The length of a UDP or ICMP header.
#define TCP_MIN_LEN 20
#define TCP_FLAGS_OFFSET 13
#define TCP_SYN 0x02
#define ICMP_ECHO_REPLY 0
#define ICMP_ECHO_REQUEST 8
#define ICMP6_ECHO_REQUEST 128
#define ICMP6_ECHO_REPLY 129
// Each version of DHCP has two consecutive ports.
#define DHCPV4_FIRST_PORT 67
#define DHCPV6_FIRST_PORT 546

// The mandatory part of a GTP-U header.
struct gtp_header {
    __u8 flags;
    __u8 type;
    __be16 length;
    __be32 teid;
};

// Four bytes of a GTP-U header: its optional fields, or an extension header of the shortest length.
struct gtp_word {
    __u8 bytes[3]; // The sequence and N-PDU numbers, or a length of one and the content.
    __u8 next_type;
};

// The bit that is set above a 16-bit option's value, so that a value of zero is not absent.
#define OPTION_PRESENT_SHIFT 16
#define OPTION_PRESENT (1U << OPTION_PRESENT_SHIFT)

// What a GTP-U header holds beside its TEID. Each field is zero if absent.
struct gtp_options {
    __u32 sequence;  // The sequence number in network order, with OPTION_PRESENT.
    __u32 container; // The PDU Session Container's content in network order, with OPTION_PRESENT.
    __u32 service_class;
};

// The IP header behind a frame's Ethernet header.
struct outer_ip {
    union address source;
    union address destination;
    const struct iphdr *v4;
    const struct udphdr *udp; // Null unless a datagram, or its first fragment, follows at once.
    __u32 udp_length;         // The datagram's length by the IP header, or zero in a fragment.
    bool is_v6;
};

// The user's packet. The fuzzer in e2e/fuzz mirrors this layout.
struct user_packet {
    union address source;
    union address destination;
    __u32 length;
    __u32 is_v6;
    __u32 protocol;
    __u32 dscp;
    __u32 hop_limit;
    __u32 source_port; // Zero if the protocol has no ports.
    __u32 destination_port;
    __u32 may_be_sip; // Nonzero if the payload begins as a SIP message would.
};

// How far the fast path understands a user's packet.
enum parse_result {
    PARSE_MALFORMED, // Not at all, so the kernel should see it first.
    PARSE_UNUSUAL,   // Its addresses and length are known, but the pipeline must handle it.
    PARSE_PLAIN,     // The fast path can forward it.
};

// Folds a sum of words into a 16-bit one's complement sum (RFC 1071).
INLINE __u16 fold_sum(__u64 sum) {
    sum = (sum & 0xffffffff) + (sum >> 32);
    sum = (sum & 0xffff) + (sum >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return (__u16)(sum + (sum >> 16));
}

// The one's complement sum of an IPv4 header without options.
INLINE __u16 ipv4_header_sum(const struct iphdr *ip) {
    const __u32 *words = (const void *)ip;
    return fold_sum((__u64)words[0] + words[1] + words[2] + words[3] + words[4]);
}

INLINE union address load_v6(const struct in6_addr *address) {
    const __u64 *halves = (const void *)address;
    return (union address){.halves = {halves[0], halves[1]}};
}

INLINE union address load_v4(__be32 address) {
    return (union address){.words = {address}};
}

// Compares two addresses with one branch.
INLINE bool is_same_address(const union address *one, const union address *other) {
    return !((one->halves[0] ^ other->halves[0]) | (one->halves[1] ^ other->halves[1]));
}

// Reads the IP header behind an Ethernet header. Returns whether there is one.
INLINE bool parse_outer_ip(const struct ethhdr *ethernet, const void *end, struct outer_ip *outer) {
    const struct iphdr *v4 = (const void *)(ethernet + 1);
    const struct ipv6hdr *v6 = (const void *)(ethernet + 1);
    if (unlikely((void *)(v4 + 1) > end)) {
        return false;
    }
    *outer = (struct outer_ip){.v4 = v4, .is_v6 = ethernet->h_proto == bpf_htons(ETH_P_IPV6)};
    if (outer->is_v6 && (void *)(v6 + 1) + IPV6_FRAGMENT_HEADER_LEN <= end && v6->version == 6) {
        outer->source = load_v6(&v6->saddr);
        outer->destination = load_v6(&v6->daddr);
        // A fragment header begins with the next header's type. Its offset is in its third byte
        // and the upper five bits of its fourth.
        const __u8 *fragment = (const void *)(v6 + 1);
        if (v6->nexthdr == IPPROTO_UDP) {
            outer->udp = (const void *)(v6 + 1);
            outer->udp_length = bpf_ntohs(v6->payload_len);
        } else if (v6->nexthdr == IPPROTO_FRAGMENT && fragment[0] == IPPROTO_UDP &&
                   fragment[2] == 0 && fragment[3] < (1 << 3)) {
            outer->udp = (const void *)(fragment + IPV6_FRAGMENT_HEADER_LEN);
        }
        return true;
    }
    if (ethernet->h_proto != bpf_htons(ETH_P_IP)) {
        return false;
    }
    outer->source = load_v4(v4->saddr);
    outer->destination = load_v4(v4->daddr);
    if (*(const __u8 *)v4 == IPV4_PLAIN && v4->protocol == IPPROTO_UDP &&
        !(v4->frag_off & bpf_htons(IPV4_FRAGMENT_OFFSET))) {
        outer->udp = (const void *)(v4 + 1);
        const bool is_fragment = v4->frag_off & bpf_htons(IPV4_MORE_FRAGMENTS);
        outer->udp_length = is_fragment ? 0 : bpf_ntohs(v4->tot_len) - sizeof *v4;
    }
    return true;
}

// Whether a UDP header follows an outer IP header that is intact.
INLINE bool has_udp(const struct outer_ip *outer) {
    return outer->udp && (outer->is_v6 || ipv4_header_sum(outer->v4) == CHECKSUM_VALID);
}

// Reads the transport header of a user's packet. `length` counts from that header.
INLINE enum parse_result parse_transport(const __u8 *header, const void *end, __u32 length,
                                         struct user_packet *user) {
    const __u32 protocol = user->protocol;
    user->may_be_sip = 0;
    user->destination_port = 0;
    user->source_port = 0;
    if (unlikely(protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_ROUTING ||
                 protocol == IPPROTO_FRAGMENT || protocol == IPPROTO_DSTOPTS ||
                 length < MIN_TRANSPORT_LEN || (void *)header + MIN_TRANSPORT_LEN > end)) {
        return PARSE_UNUSUAL;
    }
    // Any ICMP but echo may be an error, which goes by the packet that it quotes.
    if (protocol == IPPROTO_ICMP) {
        const bool is_echo = header[0] == ICMP_ECHO_REPLY || header[0] == ICMP_ECHO_REQUEST;
        return is_echo ? PARSE_PLAIN : PARSE_UNUSUAL;
    }
    if (protocol == IPPROTO_ICMPV6) {
        const bool is_echo = header[0] == ICMP6_ECHO_REQUEST || header[0] == ICMP6_ECHO_REPLY;
        return is_echo ? PARSE_PLAIN : PARSE_UNUSUAL;
    }
    if (protocol != IPPROTO_TCP && protocol != IPPROTO_UDP && protocol != IPPROTO_SCTP) {
        return PARSE_PLAIN;
    }
    // All three have their ports where UDP does.
    const struct udphdr *ports = (const void *)header;
    user->source_port = bpf_ntohs(ports->source);
    user->destination_port = bpf_ntohs(ports->dest);
    if (protocol == IPPROTO_TCP) {
        // A SYN needs its maximum segment size clamped.
        const bool is_short_or_syn = length < TCP_MIN_LEN ||
                                     (void *)header + TCP_FLAGS_OFFSET + 1 > end ||
                                     (header[TCP_FLAGS_OFFSET] & TCP_SYN);
        return is_short_or_syn ? PARSE_UNUSUAL : PARSE_PLAIN;
    }
    const __u8 *payload = header + sizeof *ports;
    if ((void *)payload + 3 <= end) {
        // Every SIP method and version begins with three bytes from '@' to '_', which have the bit
        // 0x40 and lack the bit 0x20.
        const int set_in_all = payload[0] & payload[1] & payload[2] & 0x40;
        const int set_in_any = payload[0] | payload[1] | payload[2];
        user->may_be_sip = set_in_all & ~(set_in_any << 1);
    }
    const __u32 port = user->destination_port;
    const bool is_dhcp = port - DHCPV4_FIRST_PORT < 2 || port - DHCPV6_FIRST_PORT < 2;
    return is_dhcp ? PARSE_UNUSUAL : PARSE_PLAIN;
}

// Reads a user's packet of either version.
INLINE enum parse_result parse_user_packet(const void *start, const void *end,
                                           struct user_packet *user) {
    const struct iphdr *v4 = start;
    const struct ipv6hdr *v6 = start;
    if (unlikely(start + sizeof *v4 > end)) {
        return PARSE_MALFORMED;
    }
    if (*(const __u8 *)start == IPV4_PLAIN) {
        user->source = load_v4(v4->saddr);
        user->destination = load_v4(v4->daddr);
        user->length = bpf_ntohs(v4->tot_len);
        user->is_v6 = 0;
        user->protocol = v4->protocol;
        user->dscp = v4->tos >> 2;
        user->hop_limit = v4->ttl;
        if (unlikely(ipv4_header_sum(v4) != CHECKSUM_VALID || user->length < sizeof *v4)) {
            return PARSE_MALFORMED;
        }
        if (unlikely(v4->frag_off & bpf_htons(IPV4_MORE_FRAGMENTS | IPV4_FRAGMENT_OFFSET))) {
            return PARSE_UNUSUAL;
        }
        return parse_transport(start + sizeof *v4, end, user->length - sizeof *v4, user);
    }
    if (unlikely(start + sizeof *v6 > end || v6->version != 6)) {
        return PARSE_MALFORMED;
    }
    user->source = load_v6(&v6->saddr);
    user->destination = load_v6(&v6->daddr);
    user->length = sizeof *v6 + bpf_ntohs(v6->payload_len);
    user->is_v6 = 1;
    user->protocol = v6->nexthdr;
    // The DSCP is the six bits that follow the version.
    user->dscp = (bpf_ntohs(*(const __be16 *)start) >> 6) & 0x3f;
    user->hop_limit = v6->hop_limit;
    return parse_transport(start + sizeof *v6, end, user->length - sizeof *v6, user);
}

// Reads a G-PDU's header, and returns its length.
//
// It returns zero for any other message, and for any extension headers but a service class followed
// by a PDU Session Container, each of which is optional and one word long.
INLINE __u32 parse_gtp(const struct gtp_header *gtp, const void *end, struct gtp_options *options) {
    *options = (struct gtp_options){};
    if (unlikely(gtp->type != GTP_G_PDU ||
                 (gtp->flags & ~(GTP_FLAG_EXTENSION | GTP_FLAG_SEQUENCE)) != GTP_FLAGS_PLAIN)) {
        return 0;
    }
    if (gtp->flags == GTP_FLAGS_PLAIN) {
        return sizeof *gtp;
    }
    const struct gtp_word *word = (const void *)(gtp + 1);
    // The user's packet follows, so three words are there in any that will be forwarded.
    if (unlikely((void *)(word + 3) > end)) {
        return 0;
    }
    if (gtp->flags & GTP_FLAG_SEQUENCE) {
        options->sequence = OPTION_PRESENT | *(const __u16 *)word;
    }
    __u32 length = sizeof *gtp + sizeof *word;
    __u8 next_type = (gtp->flags & GTP_FLAG_EXTENSION) ? word->next_type : 0;
    if (next_type == EXTENSION_SERVICE_CLASS) {
        word++;
        if (unlikely(word->bytes[0] != 1 ||
                     (word->bytes[1] & ~SERVICE_CLASS_MASK) != SERVICE_CLASS_BASE ||
                     word->bytes[2] != 0)) {
            return 0;
        }
        options->service_class = word->bytes[1] & SERVICE_CLASS_MASK;
        next_type = word->next_type;
        length += sizeof *word;
    }
    if (next_type == EXTENSION_SESSION_CONTAINER) {
        word++;
        if (unlikely(word->bytes[0] != 1)) {
            return 0;
        }
        options->container = OPTION_PRESENT | *(const __u16 *)&word->bytes[1];
        next_type = word->next_type;
        length += sizeof *word;
    }
    return next_type ? 0 : length;
}
