// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// One packet at one hop, as src/pipeline/uplink.rs and downlink.rs have it. Nothing is changed or
// charged until it is certain that the packet need not go up.
#pragma once

#include "emit.h"
#include "meter.h"

// Beside the hooks' own verdicts.
#define UP (-2)

struct packet {
    struct inner inner;
    struct options options;
    __u32 strip; // The headers of the tunnel that it came in.
};

INLINE bool is_ue(const struct lane *lane, const union address *address, bool is_v6) {
    return is_v6 ? lane->flags & LANE_UE_V6 && address->halves[0] == lane->ue_v6
                 : lane->flags & LANE_UE_V4 && address->words[0] == lane->ue_v4;
}

INLINE int redirect(const struct frame *frame, const struct entry *route) {
    return frame->xdp && !route->has_xdp ? hand_off(frame, route->interface)
                                         : (int)bpf_redirect(route->interface, 0);
}

// Sends a packet into the lane's tunnel. `class` is how to count it here, if it is not negative.
INLINE int into_tunnel(const struct frame *frame, const struct lane *lane, struct account *account,
                       struct packet *packet, int class, bool must_pay) {
    struct options *options = &packet->options;
    // The pipeline would put the added container before the mark.
    if (unlikely(reframe(lane, options) && options->mark)) {
        return UP;
    }
    const __u32 bytes = packet->inner.length;
    const __u32 header = gtp_length(options);
    const __u32 push = outer_length() + header;
    const struct entry *route =
        push + bytes <= MAX_TUNNEL_PACKET ? route_to_peer(frame, lane, push + bytes) : 0;
    if (unlikely(!route)) {
        return UP;
    }
    if (unlikely(must_pay && !is_within_limit(frame, lane, account, bytes))) {
        return drop(frame, RATE_LIMITED);
    }
    if (unlikely(!resize(frame, packet->strip, push, packet->inner.is_v6) ||
                 !write_tunnel(frame, lane, route, options, header + bytes))) {
        return drop(frame, SEND_FAILED);
    }
    if (class >= 0) {
        count(account, class, bytes);
    }
    frame->processor->statistics[lane->flags & LANE_UPLINK ? RELAYED_UPLINK : SENT_DOWNLINK]++;
    return redirect(frame, route);
}

INLINE int out_of_tunnel(const struct frame *frame, const struct lane *lane,
                         struct account *account, const struct packet *packet,
                         const struct entry *server, int class) {
    const struct inner *inner = &packet->inner;
    if (unlikely(lane->flags & LANE_FIRST &&
                 !is_within_limit(frame, lane, account, inner->length))) {
        return drop(frame, RATE_LIMITED);
    }
    if (unlikely(!resize(frame, packet->strip, 0, inner->is_v6))) {
        return drop(frame, SEND_FAILED);
    }
    struct ethhdr *ethernet = start_of(frame);
    if (unlikely((void *)(ethernet + 1) > end_of(frame))) {
        return drop(frame, SEND_FAILED);
    }
    write_ethernet(ethernet, server, inner->is_v6);
    count(account, class, inner->length);
    frame->processor
        ->statistics[server->ruling.class == CLASS_LOCAL ? TO_SUBNET : TO_DATA_NETWORK]++;
    if (server->ruling.uplink == COURSE_KERNEL || (frame->xdp && !server->has_xdp)) {
        return hand_off(frame, TO_KERNEL);
    }
    age(frame, inner->is_v6);
    return (int)bpf_redirect(server->interface, 0);
}

// `entering` is the plain class of downlink that comes from a network, and negative for a tunnel's
// packet.
INLINE int at_hop(const struct frame *frame, const struct lane *lane, struct account *account,
                  struct packet *packet, int entering) {
    const struct inner *inner = &packet->inner;
    const bool is_uplink = entering < 0 && lane->flags & LANE_UPLINK;
    const __u32 server_port = is_uplink ? inner->destination_port : inner->source_port;
    __u32 *mark = &packet->options.mark;
    if (unlikely(lane->flags & LANE_CLOSED ||
                 (lane->flags & LANE_READS_DNS && server_port == DNS_PORT) ||
                 (is_uplink && *mark))) {
        return UP;
    }
    if (unlikely(entering < 0 &&
                 !is_ue(lane, is_uplink ? &inner->source : &inner->destination, inner->is_v6))) {
        return drop(frame, is_uplink ? SPOOFED_SOURCE : WRONG_DESTINATION);
    }
    int class = entering >= 0 ? entering : lane->flags & LANE_LAST ? CLASS_CORE : -1;
    struct entry *server = 0;
    if (is_uplink && lane->access) {
        server =
            find_server(frame, (struct query){&inner->destination, inner->is_v6, lane->access});
        if (unlikely(!server || server->ruling.uplink == COURSE_UP)) {
            return UP;
        }
        if (server->ruling.uplink == COURSE_TUNNEL) {
            server = 0;
        } else if (inner->hops > 1 && has_route(frame, server, inner)) {
            class = server->ruling.class;
        } else {
            return UP;
        }
    }
    if (class >= 0 && lane->filter) {
        class = judge(lane, account, inner, class);
        if (class < 0) {
            return class == BLOCKED ? drop(frame, DATA_OFF) : UP;
        }
    }
    if (server) {
        return out_of_tunnel(frame, lane, account, packet, server, class);
    }
    bool must_pay = lane->flags & LANE_FIRST;
    if (!is_uplink) {
        // Downlink is judged where it enters, and counted at the first hop.
        *mark = class >= 0 ? 2 * class : *mark;
        must_pay = must_pay && !(*mark & 1);
        class = lane->flags & LANE_FIRST ? (int)(*mark / 2) : -1;
        *mark = lane->flags & LANE_FIRST ? 0 : *mark;
    }
    return into_tunnel(frame, lane, account, packet, class, must_pay);
}
