// The fast path's parsers, built for this machine so that a fuzzer can follow them.

#include "../../dataplane/bpf/parse.h"

// Parses a UDP payload as the fast path does. If that would forward it, this fills in `user` and
// returns the length of the G-PDU's header. Otherwise it returns zero.
__u32 baton_parse_tunnel(const void *bytes, __u32 length, struct user_packet *user) {
    const struct gtp_header *gtp = bytes;
    const void *end = bytes + length;
    if (length < sizeof *gtp) {
        return 0;
    }
    struct gtp_options options;
    const __u32 header_length = parse_gtp(gtp, end, &options);
    if (!header_length || parse_user_packet(bytes + header_length, end, user) != PARSE_PLAIN) {
        return 0;
    }
    const bool lengths_agree =
        length == header_length + user->length && length == sizeof *gtp + bpf_ntohs(gtp->length);
    return lengths_agree ? header_length : 0;
}

// Parses an Ethernet frame as the fast path does. If that would take it for a whole UDP datagram,
// this returns the offset of the UDP header, and `addresses` holds the source and the destination.
// Otherwise it returns zero.
__u32 baton_parse_frame(const void *bytes, __u32 length, union address addresses[2]) {
    struct outer_ip outer;
    if (!parse_outer_ip(bytes, bytes + length, &outer) || !has_udp(&outer)) {
        return 0;
    }
    addresses[0] = outer.source;
    addresses[1] = outer.destination;
    const __u32 udp_offset = (const void *)outer.udp - bytes;
    const bool is_whole = outer.udp_length >= sizeof *outer.udp &&
                          (__u64)udp_offset + outer.udp_length <= length &&
                          bpf_ntohs(outer.udp->len) == outer.udp_length;
    return is_whole ? udp_offset : 0;
}
