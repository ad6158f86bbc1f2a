// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// Writing headers.
#pragma once

#include "cache.h"

// The longest outer packet that the fast path makes. It bounds the loop over a checksum.
#define MAX_TUNNEL_PACKET 9216
// The TTL or hop limit of outer headers.
#define TUNNEL_HOP_LIMIT 64
// How far apart CPUs count their IPv4 identifications: 2^16 divided by the golden ratio.
#define IDENTIFICATION_STRIDE 40503
// Where the PDU Type is in a PDU Session Container's first 16 bits. Type zero is downlink
// (TS 38.415 clause 5.5.2).
#define CONTAINER_TYPE_SHIFT 12

// Gives a packet the PDU Session Container that it has in an entry's tunnel. Returns whether that
// is a new one.
INLINE bool apply_framing(const struct forwarding_entry *entry, struct gtp_options *options) {
    if (entry->framing == FRAMING_EPS) {
        options->container = 0;
    }
    // A downlink container that came with the packet may say more than the QFI.
    const bool has_downlink_container =
        options->container && !(bpf_ntohs((__be16)options->container) >> CONTAINER_TYPE_SHIFT);
    if (entry->framing != FRAMING_5GS || has_downlink_container) {
        return false;
    }
    options->container = OPTION_PRESENT | bpf_htons(entry->qfi);
    return true;
}

// The length of a GTP-U header with these options.
//
// It has no branches, which would multiply the verifier's work: rounding up and shifting turns
// "not zero" into one.
INLINE __u32 gtp_header_length(const struct gtp_options *options) {
    const __u32 has_container = options->container >> OPTION_PRESENT_SHIFT;
    const __u32 has_service_class = (options->service_class + 7) >> 3;
    const __u32 extensions = has_container + has_service_class;
    const __u32 has_sequence = options->sequence >> OPTION_PRESENT_SHIFT;
    const __u32 has_optional_fields = (has_sequence + extensions + 3) >> 2;
    const __u32 words = extensions + has_optional_fields;
    return sizeof(struct gtp_header) + sizeof(struct gtp_word) * words;
}

// The length of a tunnel's IP and UDP headers.
INLINE __u32 outer_headers_length(void) {
    return (local_is_v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr)) + sizeof(struct udphdr);
}

// Writes an extension header of one word behind `last`, and returns it.
INLINE struct gtp_word *append_extension(struct gtp_word *last, __u8 type, __u16 content) {
    last->next_type = type;
    struct gtp_word *extension = last + 1;
    extension->bytes[0] = 1;
    *(__u16 *)&extension->bytes[1] = content;
    return extension;
}

// Writes a G-PDU's header. `length` counts from that header.
//
// There must be room for three words behind it. The user's packet that follows guarantees that.
INLINE void write_gtp(struct gtp_header *gtp, __be32 teid, __u32 length,
                      const struct gtp_options *options) {
    const __u8 extension_flag =
        (options->service_class || options->container) ? GTP_FLAG_EXTENSION : 0;
    const __u32 sequence_flag = (options->sequence >> OPTION_PRESENT_SHIFT) * GTP_FLAG_SEQUENCE;
    *gtp = (struct gtp_header){
        .flags = GTP_FLAGS_PLAIN | extension_flag | sequence_flag,
        .type = GTP_G_PDU,
        .length = bpf_htons(length - sizeof *gtp),
        .teid = teid,
    };
    if (gtp->flags == GTP_FLAGS_PLAIN) {
        return;
    }
    struct gtp_word *word = (void *)(gtp + 1);
    *(__u16 *)word = options->sequence;
    word->bytes[2] = 0; // The N-PDU number.
    if (options->service_class) {
        const __u16 indicator = bpf_htons((SERVICE_CLASS_BASE + options->service_class) << 8);
        word = append_extension(word, EXTENSION_SERVICE_CLASS, indicator);
    }
    if (options->container) {
        word = append_extension(word, EXTENSION_SESSION_CONTAINER, options->container);
    }
    word->next_type = 0;
}

// The checksum of the frame's UDP datagram of `length` over IPv6, or -1 if it cannot be read.
//
// IPv6 allows no UDP without a checksum (RFC 8200 section 8.1).
INLINE int udp6_checksum(void *context, bool is_xdp, __u32 length) {
    __u32 zero = 0;
    struct cpu_state *cpu = bpf_map_lookup_elem(&processors, &zero);
    if (!cpu) {
        return -1;
    }
    // The pseudo-header's addresses come just before the datagram, and are summed with it.
    const __u32 start = ETH_HLEN + __builtin_offsetof(struct ipv6hdr, saddr);
    const __u64 total = 2 * sizeof(struct in6_addr) + length;
    __u32 sum = bpf_htons(length) + bpf_htons(IPPROTO_UDP);
    for (__u64 done = 0; done < MAX_TUNNEL_PACKET && done < total; done += CHECKSUM_CHUNK) {
        // `last` is the index of the chunk's last byte. The mask shows the verifier its bounds, and
        // the barrier keeps the compiler from dropping the mask.
        __u64 last = total - done - 1;
        last = last < CHECKSUM_CHUNK ? last : CHECKSUM_CHUNK - 1;
        barrier_var(last);
        last &= CHECKSUM_CHUNK - 1;
        // Whole words are summed, so the last one is padded with zeros.
        cpu->checksum_chunk[last / 4] = 0;
        if (is_xdp ? bpf_xdp_load_bytes(context, start + done, cpu->checksum_chunk, last + 1)
                   : bpf_skb_load_bytes(context, start + done, cpu->checksum_chunk, last + 1)) {
            return -1;
        }
        const __u32 padded_length = (last | 3) + 1;
        sum = bpf_csum_diff(0, 0, cpu->checksum_chunk, padded_length, sum);
    }
    // Zero would mean that there is no checksum, and is sent as all ones (RFC 768).
    return (__u16)~fold_sum(sum) ?: 0xffff;
}

// `udp6_checksum` for XDP. It is a global function, so that its loop is verified only once.
__noinline int udp6_checksum_in_xdp(struct xdp_md *context, __u32 length) {
    return udp6_checksum(context, true, length);
}

// `udp6_checksum` for tc, as a global function too.
__noinline int udp6_checksum_in_tc(struct __sk_buff *context, __u32 length) {
    return udp6_checksum(context, false, length);
}

// Writes the Ethernet header for a route.
INLINE void write_ethernet(struct ethhdr *ethernet, const struct cache_entry *route, bool is_v6) {
    const __u32 *macs = (const void *)route->macs;
    __u32 *words = (void *)ethernet;
    words[0] = macs[0];
    words[1] = macs[1];
    words[2] = macs[2];
    ethernet->h_proto = is_v6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
}

// Writes a tunnel's IPv6 header, for a UDP datagram of `udp_length`.
INLINE void write_outer_ipv6(struct ipv6hdr *ip, const struct shared_state *state,
                             const struct forwarding_entry *entry, __u32 udp_length) {
    // The version is followed by a traffic class and a flow label of zero.
    *(__be32 *)ip = bpf_htonl(6U << 28);
    ip->payload_len = bpf_htons(udp_length);
    ip->nexthdr = IPPROTO_UDP;
    ip->hop_limit = TUNNEL_HOP_LIMIT;
    *(union address *)&ip->saddr = state->local_address;
    *(union address *)&ip->daddr = entry->peer;
}

// Writes a tunnel's IPv4 header, for a UDP datagram of `udp_length`.
INLINE void write_outer_ipv4(struct iphdr *ip, const struct shared_state *state,
                             struct cpu_state *cpu, const struct forwarding_entry *entry,
                             __u32 udp_length) {
    // Don't Fragment is clear, so each packet needs an identification.
    const __u32 count = ++cpu->ip_identification;
    const __u32 identification =
        count + (__u32)(bpf_get_smp_processor_id() * IDENTIFICATION_STRIDE);
    __be32 words[] = {
        bpf_htonl((__u32)IPV4_PLAIN << 24 | (__u16)(sizeof *ip + udp_length)),
        bpf_htonl(identification << 16),
        bpf_htonl(TUNNEL_HOP_LIMIT << 24 | IPPROTO_UDP << 16),
        state->local_address.words[0],
        entry->peer.words[0],
    };
    __builtin_memcpy(ip, words, sizeof words);
    ip->check = ~fold_sum((__u64)words[0] + words[1] + words[2] + words[3] + words[4]);
}

// Fills in all the tunnel's headers in a frame that has been resized for them. Returns whether it
// could. `gtp_length` counts from the GTP-U header.
INLINE bool write_tunnel_headers(const struct frame *frame, const struct forwarding_entry *entry,
                                 const struct cache_entry *route, const struct gtp_options *options,
                                 __u32 gtp_length) {
    const struct shared_state *state = frame->state;
    struct ethhdr *ethernet = frame_data(frame);
    const void *end = frame_data_end(frame);
    const __u32 room_behind_ip =
        sizeof(struct udphdr) + sizeof(struct gtp_header) + 3 * sizeof(struct gtp_word);
    const __u32 udp_length = sizeof(struct udphdr) + gtp_length;
    struct udphdr *udp = 0;
    if (local_is_v6) {
        struct ipv6hdr *ip = (void *)(ethernet + 1);
        if (unlikely((void *)(ip + 1) + room_behind_ip > end)) {
            return false;
        }
        write_outer_ipv6(ip, state, entry, udp_length);
        udp = (void *)(ip + 1);
    } else {
        struct iphdr *ip = (void *)(ethernet + 1);
        if (unlikely((void *)(ip + 1) + room_behind_ip > end)) {
            return false;
        }
        write_outer_ipv4(ip, state, frame->cpu, entry, udp_length);
        udp = (void *)(ip + 1);
    }
    *udp = (struct udphdr){
        .source = bpf_htons(GTPU_PORT),
        .dest = bpf_htons(GTPU_PORT),
        .len = bpf_htons(udp_length),
    };
    write_gtp((void *)(udp + 1), entry->teid, gtp_length, options);
    write_ethernet(ethernet, route, local_is_v6);
    if (!local_is_v6) {
        return true;
    }
    const int checksum = frame->is_xdp ? udp6_checksum_in_xdp(frame->context, udp_length)
                                       : udp6_checksum_in_tc(frame->context, udp_length);
    // The pointer is made and checked anew after the call.
    udp = frame_data(frame) + ETH_HLEN + sizeof(struct ipv6hdr);
    if (unlikely(checksum < 0 || (void *)(udp + 1) > frame_data_end(frame))) {
        return false;
    }
    udp->check = checksum;
    return true;
}

// Takes one off the TTL or hop limit of the packet behind the Ethernet header, as a router must.
INLINE void decrement_hop_limit(const struct frame *frame, bool is_v6) {
    struct iphdr *ip = frame_data(frame) + ETH_HLEN;
    if ((void *)(ip + 1) > frame_data_end(frame)) {
        return;
    }
    if (is_v6) {
        ((struct ipv6hdr *)ip)->hop_limit--;
        return;
    }
    // The TTL is the upper byte of its word, so the checksum rises by 0x0100, with any carry.
    const __u32 check = (__u32)ip->check + bpf_htons(0x0100);
    ip->check = check + (check >= 0xffff);
    ip->ttl--;
}
