// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// The fast path's programs, which carry established traffic and punt the rest to the pipeline.
//
//     baton_xdp     XDP on a port               GTP-U, and routed packets for UEs
//     baton_port    tc, in from a port          the same without XDP, or else what XDP hands on
//     baton_routed  tc, out of the TUN device   what the kernel has routed or translated to a UE
//     baton_door    tc, behind the veth pair    encapsulation in tc
//     baton_heir    tc, in from the TUN device  a daemon's requests: for counters, or to inject
//
// These names must stay, since a new gateway takes over from a killed one by them.
//
// The veth pair is the segmentation veth. Each segment of downlink needs a GTP-U header with its
// own length. The pair has no offloads, so on the way through it the kernel splits merged segments
// and finishes their checksums.
//
// GTP-U is punted by letting the kernel deliver it to the pipeline's socket. A packet for a UE is
// punted by sending it out of the TUN device. src/offload/punt_order.rs says how order is kept.

#include <linux/if_packet.h>

#include "hop.h"
#include "table.h"

// The longest headers that are read: IPv6, UDP, GTP-U with two extensions, IPv6 and TCP.
#define MAX_HEADERS_LEN (ETH_HLEN + 40 + 8 + 20 + 40 + 20)
// The longest packet that a UE can take. Anything longer is for the kernel to fragment or refuse.
#define UE_MTU 1500

// The kernel's route lookup is open only to programs under the GPL.
char LICENSE[] SEC("license") = "GPL";

// Whether the frame is `length` long, apart from the padding of a short one. That padding can stay,
// since whoever receives the frame goes by the IP header.
INLINE bool has_length(const struct frame *frame, __u32 length) {
    const __u32 actual = frame_length(frame);
    return actual == length || (length < actual && actual <= MAX_HEADERS_LEN);
}

// Whether a G-PDU is one of the daemon's self-tests. Those enter behind XDP.
INLINE bool is_self_test(const struct frame *frame, const struct gtp_header *gtp) {
    const struct self_test_header *test = (const void *)(gtp + 1);
    return !frame->is_xdp && !gtp->teid && (void *)(test + 1) <= frame_data_end(frame) &&
           test->secret == frame->state->secret;
}

// Takes a self-test's packet out of its tunnel and sends it on, as uplink but with nothing counted.
INLINE int handle_self_test(const struct frame *frame, const struct self_test_header *test) {
    const __u32 target = test->target;
    const bool is_v6 = test->is_v6;
    const __u32 headers = outer_headers_length() + sizeof(struct gtp_header) + sizeof *test;
    if (!resize_headers(frame, headers, 0, is_v6)) {
        return pass(frame);
    }
    struct ethhdr *ethernet = frame_data(frame);
    if ((void *)(ethernet + 1) > frame_data_end(frame)) {
        return pass(frame);
    }
    ethernet->h_proto = is_v6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
    return send_to(frame, target);
}

// Handles a UDP datagram for the tunnels' local address. `udp_length` is its length by the IP
// header, or zero in a fragment.
INLINE int handle_datagram(const struct frame *frame, const union address *sender,
                           const struct udphdr *udp, __u32 udp_length) {
    const void *end = frame_data_end(frame);
    const struct gtp_header *gtp = (const void *)(udp + 1);
    if (unlikely((void *)(gtp + 1) > end || udp->dest != bpf_htons(GTPU_PORT))) {
        return pass(frame);
    }
    if (unlikely(is_self_test(frame, gtp))) {
        return handle_self_test(frame, (const void *)(gtp + 1));
    }
    if (unlikely(!is_known_peer(frame, sender))) {
        return drop(frame, STAT_UNKNOWN_PEER);
    }
    const struct forwarding_entry *entry = find_entry_by_teid(gtp->teid);
    struct counters *counters = entry ? find_counters(entry) : 0;
    if (unlikely(!counters)) {
        return pass(frame);
    }
    // In tc, one frame may hold several merged datagrams, which the pipeline reads one by one.
    const bool is_merged = !frame->is_xdp && CONTEXT_FIELD(__sk_buff, gso_size);
    const __u32 datagrams = is_merged ? CONTEXT_FIELD(__sk_buff, gso_segs) : 1;
    struct packet packet;
    const __u32 gtp_header = parse_gtp(gtp, end, &packet.options);
    packet.tunnel_length = outer_headers_length() + gtp_header;
    if (!must_punt(frame, counters) && datagrams == 1 && gtp_header &&
        parse_user_packet((void *)gtp + gtp_header, end, &packet.user) == PARSE_PLAIN &&
        // Every header, and the frame itself, must agree on the length.
        bpf_ntohs(udp->len) == udp_length &&
        udp_length == sizeof *udp + gtp_header + packet.user.length &&
        udp_length == sizeof *udp + sizeof *gtp + bpf_ntohs(gtp->length) &&
        has_length(frame, ETH_HLEN + packet.tunnel_length + packet.user.length)) {
        const int verdict = handle_at_hop(frame, entry, counters, &packet, NO_CLASS);
        if (likely(verdict != VERDICT_PUNT)) {
            return verdict;
        }
    }
    count_punt(counters, datagrams);
    return pass(frame);
}

// Puts a packet from a network into its UE's path, or else punts it. A null `server` has it punted.
//
// The packet must be a single segment, with a finished checksum.
INLINE int enter_path(const struct frame *frame, const struct forwarding_entry *entry,
                      const struct cache_entry *server, struct packet *packet) {
    struct counters *counters = find_counters(entry);
    if (!counters) {
        return send_to(frame, TO_PIPELINE);
    }
    if (!must_punt(frame, counters) && server && server->policy.downlink != ACTION_PUNT) {
        packet->options = (struct gtp_options){};
        packet->tunnel_length = 0;
        const int verdict =
            handle_at_hop(frame, entry, counters, packet, server->policy.traffic_class);
        if (likely(verdict != VERDICT_PUNT)) {
            return verdict;
        }
    }
    count_punt(counters, 1);
    return send_to(frame, TO_PIPELINE);
}

// Handles a packet from a port that is not for the tunnels' local address.
//
// One for a UE skips the kernel's routing and filters if they would have nothing to say. Otherwise
// the kernel routes it to the TUN device, where `baton_routed` takes it.
INLINE int handle_network_packet(const struct frame *frame, const union address *destination,
                                 bool is_v6) {
    const struct forwarding_entry *entry = find_entry_by_address(destination, is_v6);
    if (unlikely(!entry)) {
        return pass(frame);
    }
    struct packet packet;
    const struct user_packet *user = &packet.user;
    const enum parse_result parsed =
        parse_user_packet(frame_data(frame) + ETH_HLEN, frame_data_end(frame), &packet.user);
    if (unlikely(parsed == PARSE_MALFORMED || user->is_v6 != is_v6 || user->hop_limit <= 1 ||
                 !has_length(frame, ETH_HLEN + user->length))) {
        return pass(frame);
    }
    const struct cache_entry *server =
        find_server(frame, (struct cache_key){&user->source, is_v6, entry->access_id});
    if (unlikely(
            !server || server->policy.downlink != ACTION_DIRECT ||
            (server->policy.interface && server->policy.interface != ingress_interface(frame)))) {
        return pass(frame);
    }
    // In tc, a long packet may be merged segments that each fit.
    __u32 mtu = 0;
    const __u32 veth = frame->state->veth_index;
    if (unlikely(
            user->length > UE_MTU &&
            (frame->is_xdp || bpf_check_mtu(frame->context, veth, &mtu, 0, BPF_MTU_CHK_SEGS)))) {
        return pass(frame);
    }
    decrement_hop_limit(frame, is_v6);
    if (frame->is_xdp) {
        return enter_path(frame, entry, parsed == PARSE_PLAIN ? server : 0, &packet);
    }
    return (int)bpf_redirect(veth, 0);
}

// Handles a frame that came in on a port, and is addressed to that port.
INLINE int handle_port_frame(struct frame *frame) {
    const struct shared_state *state = frame->state;
    frame->now = bpf_ktime_get_coarse_ns();
    struct outer_ip outer;
    if (unlikely(!parse_outer_ip(frame_data(frame), frame_data_end(frame), &outer))) {
        return pass(frame);
    }
    if (outer.is_v6 != local_is_v6 || !is_same_address(&outer.destination, &state->local_address)) {
        return handle_network_packet(frame, &outer.destination, outer.is_v6);
    }
    return has_udp(&outer) ? handle_datagram(frame, &outer.source, outer.udp, outer.udp_length)
                           : pass(frame);
}

// Makes all of a tc frame's headers directly readable.
INLINE void pull_headers(const struct frame *frame) {
    const __u32 length = frame_length(frame);
    const __u32 wanted = length < MAX_HEADERS_LEN ? length : MAX_HEADERS_LEN;
    if ((__u32)(frame_data_end(frame) - frame_data(frame)) < wanted) {
        bpf_skb_pull_data(frame->context, wanted);
    }
}

// Takes the frames that come in on a port, at XDP.
SEC("xdp") int baton_xdp(struct xdp_md *context) {
    struct frame frame;
    if (unlikely(!init_frame(&frame, context, true))) {
        return XDP_PASS;
    }
    // The daemon clears `has_xdp` if what this program hands on does not reach `baton_port`.
    // XDP also sees frames for other hosts, so the destination MAC address must be the port's.
    const struct shared_port *port = find_port(&frame, ingress_interface(&frame));
    const __u8 *mac = frame_data(&frame);
    if (unlikely(!port || !port->has_xdp || (void *)mac + ETH_HLEN > frame_data_end(&frame) ||
                 *(const __u32 *)mac != *(const __u32 *)port->mac ||
                 *(const __u16 *)(mac + 4) != *(const __u16 *)(port->mac + 4))) {
        return XDP_PASS;
    }
    return handle_port_frame(&frame);
}

// Takes the frames that come in on a port, at tc. Behind XDP it takes only what that hands on.
SEC("classifier") int baton_port(struct __sk_buff *skb) {
    struct frame frame;
    if (unlikely(!init_frame(&frame, skb, false))) {
        return TC_ACT_UNSPEC;
    }
    const struct shared_port *port = find_port(&frame, skb->ifindex);
    // What XDP hands on has the secret for a MAC address. The daemon also sends such frames to a
    // port whose XDP stands aside, to learn when that can end.
    if (port && (port->has_xdp || unlikely(skb->pkt_type != PACKET_HOST))) {
        const struct tc_request *request = frame_data(&frame);
        const bool is_from_xdp = (void *)request + ETH_HLEN <= frame_data_end(&frame) &&
                                 request->secret == frame.state->secret;
        return is_from_xdp ? send_to(&frame, request->target) : TC_ACT_UNSPEC;
    }
    if (unlikely(!port || skb->vlan_present)) {
        return TC_ACT_UNSPEC;
    }
    pull_headers(&frame);
    return handle_port_frame(&frame);
}

// Takes what the kernel has routed to a UE, on its way out of the TUN device, and sends it through
// the segmentation veth. A punted packet is marked, and goes on to the pipeline.
SEC("classifier") int baton_routed(struct __sk_buff *skb) {
    struct frame frame;
    if (unlikely(!init_frame(&frame, skb, false) || skb->mark == (__u32)frame.state->secret)) {
        return TC_ACT_UNSPEC;
    }
    union address destination = {};
    struct ethhdr ethernet = {.h_proto = (__be16)skb->protocol};
    const bool is_v6 = ethernet.h_proto == bpf_htons(ETH_P_IPV6);
    if (unlikely(is_v6 ? bpf_skb_load_bytes(skb, __builtin_offsetof(struct ipv6hdr, daddr),
                                            &destination, sizeof(struct in6_addr))
                       : bpf_skb_load_bytes(skb, __builtin_offsetof(struct iphdr, daddr),
                                            &destination, sizeof(struct in_addr)))) {
        return TC_ACT_UNSPEC;
    }
    // The TUN device's packets have no Ethernet header, and the veth needs one.
    if (unlikely(!find_entry_by_address(&destination, is_v6) ||
                 bpf_skb_change_head(skb, ETH_HLEN, 0))) {
        return TC_ACT_UNSPEC;
    }
    bpf_skb_store_bytes(skb, 0, &ethernet, ETH_HLEN, 0);
    return (int)bpf_redirect(frame.state->veth_index, 0);
}

// Encapsulates what comes out of the segmentation veth, as single segments with finished checksums.
SEC("classifier") int baton_door(struct __sk_buff *skb) {
    struct frame frame;
    // Multicast is the kernel's own talk on the veth.
    if (!init_frame(&frame, skb, false) || skb->pkt_type == PACKET_MULTICAST) {
        return TC_ACT_SHOT;
    }
    pull_headers(&frame);
    frame.now = bpf_ktime_get_coarse_ns();
    struct packet packet;
    const struct user_packet *user = &packet.user;
    const enum parse_result parsed =
        parse_user_packet(frame_data(&frame) + ETH_HLEN, frame_data_end(&frame), &packet.user);
    const struct forwarding_entry *entry =
        parsed == PARSE_MALFORMED ? 0 : find_entry_by_address(&user->destination, user->is_v6);
    if (!entry) {
        return send_to(&frame, TO_PIPELINE);
    }
    const struct cache_key key = {&user->source, user->is_v6, entry->access_id};
    const struct cache_entry *server = parsed == PARSE_PLAIN ? find_server(&frame, key) : 0;
    return enter_path(&frame, entry, server, &packet);
}

// Makes a self-test's frame arrive on a port, where it meets every tc program in turn.
INLINE int inject_frame(struct __sk_buff *skb, __u32 port_index) {
    __u8 frame[INJECTED_FRAME_LEN];
    const __u32 offset = __builtin_offsetof(struct injection, frame);
    // What is left of the request behind the frame passes for Ethernet's padding.
    if (bpf_skb_load_bytes(skb, offset, frame, sizeof frame) ||
        bpf_skb_change_head(skb, ETH_HLEN, 0) ||
        bpf_skb_store_bytes(skb, 0, frame, sizeof frame, 0)) {
        return TC_ACT_SHOT;
    }
    return (int)bpf_redirect(port_index, BPF_F_INGRESS);
}

// Takes the requests that a daemon writes to the TUN device: an injection from this program's own
// process, or a counter handoff from the next.
//
// The next process cannot simply open the maps, since that would take CAP_SYS_ADMIN. No UE's packet
// can pass for a request, since none gets here with both addresses zero.
SEC("classifier") int baton_heir(struct __sk_buff *skb) {
    struct frame frame;
    struct {
        struct iphdr ip;
        __u32 index; // The port's index in an injection, and `first_index` in a counter handoff.
    } request;
    const bool is_injection = skb->len == sizeof(struct injection);
    if (likely((!is_injection && skb->len != sizeof(struct counter_handoff)) ||
               bpf_skb_load_bytes(skb, 0, &request, sizeof request) || request.ip.version != 4 ||
               request.ip.protocol != HANDOFF_PROTOCOL || request.ip.saddr || request.ip.daddr)) {
        return TC_ACT_UNSPEC;
    }
    if (is_injection) {
        return inject_frame(skb, request.index);
    }
    // A fast path that is halted answers too.
    init_frame(&frame, skb, false);
    if (!frame.state) {
        return TC_ACT_SHOT;
    }
    bpf_skb_store_bytes(skb, __builtin_offsetof(struct counter_handoff, secret),
                        &frame.state->secret, sizeof(__u64), 0);
    for (__u32 place = 0; place < HANDOFF_COUNTERS; place++) {
        __u32 index = request.index + place;
        const struct counters *counters = bpf_map_lookup_elem(&accounts, &index);
        if (counters) {
            const __u32 offset =
                __builtin_offsetof(struct counter_handoff, slots) + place * sizeof *counters;
            bpf_skb_store_bytes(skb, offset, counters, sizeof *counters, 0);
        }
    }
    return send_to_pipeline(skb, frame.state);
}
