// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// Writing headers.
#pragma once

#include "cache.h"

#define MAX_TUNNEL_PACKET 9216
#define TUNNEL_HOPS 64

// The container that a packet has in a lane's tunnel, and whether the gateway added it.
INLINE bool reframe(const struct lane *lane, struct options *options) {
    if (lane->framing == FRAMING_EPS) {
        options->container = 0;
    }
    // One that came with downlink may say more than the QFI.
    const bool is_downlink = options->container && !(bpf_ntohs((__be16)options->container) >> 12);
    if (lane->framing != FRAMING_5GS || is_downlink) {
        return false;
    }
    options->container = PRESENT | bpf_htons(lane->qfi);
    return true;
}

INLINE __u32 gtp_length(const struct options *options) {
    const __u32 extensions = (options->container >> 16) + ((options->mark + 7) >> 3);
    const __u32 words = extensions + (((options->sequence >> 16) + extensions + 3) >> 2);
    return sizeof(struct gtp) + sizeof(struct word) * words;
}

INLINE __u32 outer_length(void) {
    return (local_is_v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr)) + sizeof(struct udphdr);
}

INLINE struct word *extend(struct word *last, __u8 kind, __u16 content) {
    last->next = kind;
    last[1].bytes[0] = 1;
    *(__u16 *)&last[1].bytes[1] = content;
    return last + 1;
}

// There must be room for three words, which the user's packet sees to.
INLINE void write_gtp(struct gtp *gtp, __be32 teid, __u32 length, const struct options *options) {
    const __u8 extended = options->mark || options->container ? GTP_EXTENDED : 0;
    *gtp = (struct gtp){
        .flags = GTP_PLAIN | extended | (options->sequence >> 16) * GTP_SEQUENCED,
        .kind = GTP_G_PDU,
        .length = bpf_htons(length - sizeof *gtp),
        .teid = teid,
    };
    if (gtp->flags == GTP_PLAIN) {
        return;
    }
    struct word *word = (void *)(gtp + 1);
    *(__u16 *)word = options->sequence;
    word->bytes[2] = 0;
    if (options->mark) {
        word = extend(word, EXTENSION_MARK, bpf_htons((MARK_BASE + options->mark) << 8));
    }
    if (options->container) {
        word = extend(word, EXTENSION_CONTAINER, options->container);
    }
    word->next = 0;
}

// IPv6 allows no UDP packet without a checksum. It covers the addresses, which come just before.
INLINE int sum_v6(void *context, bool xdp, __u32 length) {
    __u32 zero = 0;
    struct processor *processor = bpf_map_lookup_elem(&processors, &zero);
    if (!processor) {
        return -1;
    }
    const __u32 from = ETH_HLEN + __builtin_offsetof(struct ipv6hdr, saddr);
    const __u64 total = 2 * sizeof(struct in6_addr) + length;
    __u32 sum = bpf_htons(length) + bpf_htons(IPPROTO_UDP);
    for (__u64 done = 0; done < MAX_TUNNEL_PACKET && done < total; done += CHECKSUM_CHUNK) {
        __u64 last = total - done - 1;
        last = last < CHECKSUM_CHUNK ? last : CHECKSUM_CHUNK - 1;
        barrier_var(last);
        last &= CHECKSUM_CHUNK - 1;
        processor->chunk[last / 4] = 0;
        if (xdp ? bpf_xdp_load_bytes(context, from + done, processor->chunk, last + 1)
                : bpf_skb_load_bytes(context, from + done, processor->chunk, last + 1)) {
            return -1;
        }
        sum = bpf_csum_diff(0, 0, processor->chunk, (last | 3) + 1, sum);
    }
    return (__u16)~fold(sum) ?: 0xffff;
}

__noinline int sum_v6_in_xdp(struct xdp_md *context, __u32 length) {
    return sum_v6(context, true, length);
}

__noinline int sum_v6_in_tc(struct __sk_buff *context, __u32 length) {
    return sum_v6(context, false, length);
}

INLINE void write_ethernet(struct ethhdr *ethernet, const struct entry *route, bool is_v6) {
    const __u32 *macs = (const void *)route->macs;
    __u32 *words = (void *)ethernet;
    words[0] = macs[0];
    words[1] = macs[1];
    words[2] = macs[2];
    ethernet->h_proto = is_v6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
}

// Fills in the headers of a frame that has been resized. `length` counts from the GTP-U header.
INLINE bool write_tunnel(const struct frame *frame, const struct lane *lane,
                         const struct entry *route, const struct options *options, __u32 length) {
    const struct state *state = frame->state;
    struct ethhdr *ethernet = start_of(frame);
    const void *end = end_of(frame);
    const __u32 tail = sizeof(struct udphdr) + sizeof(struct gtp) + 3 * sizeof(struct word);
    const __u32 datagram = sizeof(struct udphdr) + length;
    struct udphdr *udp = 0;
    if (local_is_v6) {
        struct ipv6hdr *ip = (void *)(ethernet + 1);
        if (unlikely((void *)(ip + 1) + tail > end)) {
            return false;
        }
        *(__be32 *)ip = bpf_htonl(6U << 28);
        ip->payload_len = bpf_htons(datagram);
        ip->nexthdr = IPPROTO_UDP;
        ip->hop_limit = TUNNEL_HOPS;
        *(union address *)&ip->saddr = state->local;
        *(union address *)&ip->daddr = lane->peer;
        udp = (void *)(ip + 1);
    } else {
        struct iphdr *ip = (void *)(ethernet + 1);
        if (unlikely((void *)(ip + 1) + tail > end)) {
            return false;
        }
        // Don't Fragment is clear, so each packet needs an identification. Processors count apart.
        const __u32 identification =
            ++frame->processor->identification + (__u32)(bpf_get_smp_processor_id() * 40503);
        __be32 words[] = {
            bpf_htonl(0x45U << 24 | (__u16)(sizeof *ip + datagram)),
            bpf_htonl(identification << 16),
            bpf_htonl(TUNNEL_HOPS << 24 | IPPROTO_UDP << 16),
            state->local.words[0],
            lane->peer.words[0],
        };
        __builtin_memcpy(ip, words, sizeof words);
        ip->check = ~fold((__u64)words[0] + words[1] + words[2] + words[3] + words[4]);
        udp = (void *)(ip + 1);
    }
    *udp = (struct udphdr){
        .source = bpf_htons(GTPU_PORT), .dest = bpf_htons(GTPU_PORT), .len = bpf_htons(datagram)};
    write_gtp((void *)(udp + 1), lane->teid, length, options);
    write_ethernet(ethernet, route, local_is_v6);
    if (!local_is_v6) {
        return true;
    }
    const int sum = frame->xdp ? sum_v6_in_xdp(frame->context, datagram)
                               : sum_v6_in_tc(frame->context, datagram);
    udp = start_of(frame) + ETH_HLEN + sizeof(struct ipv6hdr);
    if (unlikely(sum < 0 || (void *)(udp + 1) > end_of(frame))) {
        return false;
    }
    udp->check = sum;
    return true;
}

// Takes a hop off the life of the packet behind the Ethernet header, as a router must.
INLINE void age(const struct frame *frame, bool is_v6) {
    struct iphdr *ip = start_of(frame) + ETH_HLEN;
    if ((void *)(ip + 1) > end_of(frame)) {
        return;
    }
    if (is_v6) {
        ((struct ipv6hdr *)ip)->hop_limit--;
        return;
    }
    const __u32 check = (__u32)ip->check + bpf_htons(0x0100);
    ip->check = check + (check >= 0xffff);
    ip->ttl--;
}
