// The fast path's parsers, built for this machine so that a fuzzer can follow them.

#include "../../dataplane/bpf/parse.h"

// Returns the length of a G-PDU's header if the fast path would forward it, and then fills in
// `inner`.
__u32 baton_parse_tunnel(const void *bytes, __u32 length, struct inner *inner) {
    const void *end = bytes + length;
    struct options options;
    const __u32 header = length < sizeof(struct gtp) ? 0 : parse_gtp(bytes, end, &options);
    const bool is_whole =
        header && parse_inner(bytes + header, end, inner) == PLAIN &&
        length == header + inner->length &&
        length == sizeof(struct gtp) + bpf_ntohs(((const struct gtp *)bytes)->length);
    return is_whole ? header : 0;
}

// Returns where a frame's UDP header is if the fast path would take it for a whole datagram, and
// then fills in the source and the destination.
__u32 baton_parse_frame(const void *bytes, __u32 length, union address addresses[2]) {
    struct outer outer;
    if (!parse_outer(bytes, bytes + length, &outer) || !has_datagram(&outer)) {
        return 0;
    }
    addresses[0] = outer.source;
    addresses[1] = outer.destination;
    const __u32 offset = (const void *)outer.udp - bytes;
    const bool is_whole = outer.length >= sizeof *outer.udp &&
                          (__u64)offset + outer.length <= length &&
                          bpf_ntohs(outer.udp->len) == outer.length;
    return is_whole ? offset : 0;
}
