// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// One packet at one hop, as src/pipeline/uplink.rs and downlink.rs have it.
//
// Nothing is changed or counted until it is certain that the packet need not be punted.
//
// Each step of metering happens once on a packet's path. In both directions, the first hop is the
// one next to the base station.
//
//                 uplink                     downlink
//     classify    where it leaves the path   where it enters the path
//     rate limit  at the first hop           at the first hop, unless it has passed in a buffer
//     count       where it leaves the path   at the first hop
//
// So downlink carries its traffic class from hop to hop, in its service class.
#pragma once

#include "emit.h"
#include "meter.h"

// A verdict beside the hooks' own: the packet is unchanged, and the caller must punt it.
#define VERDICT_PUNT (-2)
// Stands for a traffic class where a packet is not classified, or not counted, at this hop.
#define NO_CLASS (-1)

// A user's packet, with what came around it.
struct packet {
    struct user_packet user;
    struct gtp_options options; // Those that it came with, and later those that it leaves with.
    __u32 tunnel_length;        // The length of its IP, UDP and GTP-U headers, if it had any.
};

// Whether an address is the UE's.
INLINE bool is_ue_address(const struct forwarding_entry *entry, const union address *address,
                          bool is_v6) {
    if (is_v6) {
        return (entry->flags & FORWARDING_UE_V6) && address->halves[0] == entry->ue_v6;
    }
    return (entry->flags & FORWARDING_UE_V4) && address->words[0] == entry->ue_v4;
}

// Sends a finished frame along a route. XDP can redirect only to an interface that has XDP too.
INLINE int transmit(const struct frame *frame, const struct cache_entry *route) {
    if (frame->is_xdp && !route->has_xdp) {
        return send_to(frame, route->interface);
    }
    return (int)bpf_redirect(route->interface, 0);
}

// Sends a packet into an entry's tunnel, and counts it in `counted_class` unless that is NO_CLASS.
INLINE int send_in_tunnel(const struct frame *frame, const struct forwarding_entry *entry,
                          struct counters *counters, struct packet *packet, int counted_class,
                          bool enforces_rate_limit) {
    struct gtp_options *options = &packet->options;
    // The pipeline puts a new container before the service class, and `write_gtp` could not.
    const bool has_new_container = apply_framing(entry, options);
    if (unlikely(has_new_container && options->service_class)) {
        return VERDICT_PUNT;
    }
    const __u32 bytes = packet->user.length;
    const __u32 gtp_header = gtp_header_length(options);
    const __u32 new_headers = outer_headers_length() + gtp_header;
    const __u32 outer_length = new_headers + bytes;
    const struct cache_entry *route =
        outer_length <= MAX_TUNNEL_PACKET ? route_to_peer(frame, entry, outer_length) : 0;
    if (unlikely(!route)) {
        return VERDICT_PUNT;
    }
    if (unlikely(enforces_rate_limit && !take_tokens(frame, entry, counters, bytes))) {
        return drop(frame, STAT_RATE_LIMITED);
    }
    if (unlikely(!resize_headers(frame, packet->tunnel_length, new_headers, packet->user.is_v6) ||
                 !write_tunnel_headers(frame, entry, route, options, gtp_header + bytes))) {
        return drop(frame, STAT_SEND_FAILED);
    }
    if (counted_class > NO_CLASS) {
        count_usage(counters, counted_class, bytes);
    }
    const bool is_uplink = entry->flags & FORWARDING_UPLINK;
    frame->cpu->statistics[is_uplink ? STAT_RELAYED_UPLINK : STAT_SENT_DOWNLINK]++;
    return transmit(frame, route);
}

// Takes uplink out of its tunnel, counts it, and sends it toward a server.
INLINE int send_to_network(const struct frame *frame, const struct forwarding_entry *entry,
                           struct counters *counters, const struct packet *packet,
                           const struct cache_entry *server, int traffic_class) {
    const struct user_packet *user = &packet->user;
    if (unlikely((entry->flags & FORWARDING_FIRST_HOP) &&
                 !take_tokens(frame, entry, counters, user->length))) {
        return drop(frame, STAT_RATE_LIMITED);
    }
    if (unlikely(!resize_headers(frame, packet->tunnel_length, 0, user->is_v6))) {
        return drop(frame, STAT_SEND_FAILED);
    }
    struct ethhdr *ethernet = frame_data(frame);
    if (unlikely((void *)(ethernet + 1) > frame_data_end(frame))) {
        return drop(frame, STAT_SEND_FAILED);
    }
    write_ethernet(ethernet, server, user->is_v6);
    count_usage(counters, traffic_class, user->length);
    const bool is_local = server->policy.traffic_class == CLASS_LOCAL;
    frame->cpu->statistics[is_local ? STAT_TO_SUBNET : STAT_TO_DATA_NETWORK]++;
    if (server->policy.uplink == ACTION_KERNEL || (frame->is_xdp && !server->has_xdp)) {
        return send_to(frame, TO_KERNEL);
    }
    decrement_hop_limit(frame, user->is_v6);
    return (int)bpf_redirect(server->interface, 0);
}

// Handles a packet at the hop that an entry describes. Returns a hook's verdict, or VERDICT_PUNT.
//
// For downlink that comes from a network, `network_class` is its traffic class unless it is exempt.
// For a packet that came in a tunnel, it is NO_CLASS.
INLINE int handle_at_hop(const struct frame *frame, const struct forwarding_entry *entry,
                         struct counters *counters, struct packet *packet, int network_class) {
    const struct user_packet *user = &packet->user;
    struct gtp_options *options = &packet->options;
    const bool is_from_tunnel = network_class <= NO_CLASS;
    const bool is_uplink = is_from_tunnel && (entry->flags & FORWARDING_UPLINK);

    // Uplink with a service class tells of an address learned from DNS, which the pipeline keeps.
    const __u32 server_port = is_uplink ? user->destination_port : user->source_port;
    if (unlikely((entry->flags & FORWARDING_PUNT_ALL) ||
                 ((entry->flags & FORWARDING_PUNT_DNS) && server_port == DNS_PORT) ||
                 (is_uplink && options->service_class))) {
        return VERDICT_PUNT;
    }
    if (unlikely(
            is_from_tunnel &&
            !is_ue_address(entry, is_uplink ? &user->source : &user->destination, user->is_v6))) {
        return drop(frame, is_uplink ? STAT_SPOOFED_SOURCE : STAT_WRONG_DESTINATION);
    }

    // Only a packet that enters or leaves the path here has a `usual_class`: its class unless it is
    // exempt. At the last hop, a tunnel's packet may be from or for a foreign anchor.
    int usual_class = NO_CLASS;
    if (network_class > NO_CLASS) {
        usual_class = network_class;
    } else {
        usual_class = (entry->flags & FORWARDING_LAST_HOP) ? CLASS_CORE : NO_CLASS;
    }

    // `egress` is the route of uplink that leaves for a network here.
    struct cache_entry *egress = 0;
    if (is_uplink && entry->access_id) {
        egress = find_server(frame,
                             (struct cache_key){&user->destination, user->is_v6, entry->access_id});
        if (unlikely(!egress || egress->policy.uplink == ACTION_PUNT)) {
            return VERDICT_PUNT;
        }
        if (egress->policy.uplink == ACTION_TUNNEL) {
            egress = 0;
        } else if (user->hop_limit > 1 && route_to_server(frame, egress, user)) {
            usual_class = egress->policy.traffic_class;
        } else {
            return VERDICT_PUNT;
        }
    }

    // `traffic_class` is what data off makes of the usual class.
    int traffic_class = usual_class;
    if (usual_class > NO_CLASS && entry->filter_id) {
        const int result = classify(entry, counters, user, usual_class);
        if (result < 0) {
            return result == CLASSIFY_BLOCKED ? drop(frame, STAT_DATA_OFF) : VERDICT_PUNT;
        }
        traffic_class = result;
    }
    if (egress) {
        return send_to_network(frame, entry, counters, packet, egress, traffic_class);
    }

    // The packet goes on in a tunnel. Uplink is counted where it is classified.
    int counted_class = traffic_class;
    bool enforces_rate_limit = entry->flags & FORWARDING_FIRST_HOP;
    if (!is_uplink) {
        // Downlink gets its service class where it is classified, and otherwise keeps its own.
        options->service_class =
            traffic_class > NO_CLASS ? 2 * traffic_class : options->service_class;
        enforces_rate_limit =
            enforces_rate_limit && !(options->service_class & SERVICE_CLASS_PASSED_RATE_LIMIT);
        // The first hop counts by the service class, and keeps it from the base station.
        counted_class =
            (entry->flags & FORWARDING_FIRST_HOP) ? (int)(options->service_class / 2) : NO_CLASS;
        options->service_class = (entry->flags & FORWARDING_FIRST_HOP) ? 0 : options->service_class;
    }
    return send_in_tunnel(frame, entry, counters, packet, counted_class, enforces_rate_limit);
}
