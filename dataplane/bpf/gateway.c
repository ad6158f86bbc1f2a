// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// The fast path's programs. docs/architecture.md says how they fit together.

#include <linux/if_packet.h>

#include "hop.h"

// The longest headers that are read: IPv6, UDP, GTP-U with two extensions, IPv6 and TCP.
#define HEADERS (ETH_HLEN + 40 + 8 + 20 + 40 + 20)
// What a phone can take. Anything longer is for the kernel to fragment or refuse.
#define UE_MTU 1500

// The route lookup is open only to programs that say so.
char LICENSE[] SEC("license") = "GPL";

// An Ethernet frame may be padded, and the padding can stay: whoever receives it goes by the IP
// header.
INLINE bool fills_frame(const struct frame *frame, __u32 length) {
    const __u32 all = length_of(frame);
    return all == length || (length < all && all <= HEADERS);
}

// With many sessions the cost is in cache misses: one here, where a hash map has three.
INLINE struct lane *lane_of(__u64 key) {
    const __u32 home = (key * GOLDEN >> 32) * homes >> 32;
    for (__u32 probe = 0; probe < PROBES; probe++) {
        __u32 index = home + probe;
        struct row *row = bpf_map_lookup_elem(&table, &index);
        if (likely(row && *(volatile __u64 *)&row->inverse_key == ~key)) {
            return &row->lane;
        }
    }
    return bpf_map_lookup_elem(&overflow, &key);
}

INLINE struct lane *lane_of_address(const union address *address, bool is_v6) {
    __u64 key =
        is_v6 ? bpf_be64_to_cpu(address->halves[0]) : KEY_IPV4 | bpf_ntohl(address->words[0]);
    return is_v6 && key >> 56 == 0xff ? 0 : lane_of(key);
}

INLINE struct account *account_of(const struct lane *lane) {
    __u32 index = lane->account;
    return bpf_map_lookup_elem(&accounts, &index);
}

// A packet for this gateway's GTP-U port. `length` is what the IP header says that UDP has, or zero
// in a fragment.
INLINE int from_tunnel(const struct frame *frame, const union address *sender,
                       const struct udphdr *udp, __u32 length) {
    const void *end = end_of(frame);
    const struct gtp *gtp = (const void *)(udp + 1);
    if (unlikely((void *)(gtp + 1) > end || udp->dest != bpf_htons(GTPU_PORT))) {
        return pass(frame);
    }
    if (unlikely(!is_peer(frame, sender))) {
        return drop(frame, UNKNOWN_PEER);
    }
    const struct lane *lane = lane_of(KEY_TUNNEL | bpf_ntohl(gtp->teid));
    struct account *account = lane ? account_of(lane) : 0;
    if (unlikely(!account)) {
        return pass(frame);
    }
    const __u32 datagrams =
        frame->xdp || !FIELD(__sk_buff, gso_size) ? 1 : FIELD(__sk_buff, gso_segs);
    struct packet packet;
    const __u32 header = parse_gtp(gtp, end, &packet.options);
    packet.strip = outer_length() + header;
    if (!must_follow(frame, account) && datagrams == 1 && header &&
        parse_inner((void *)gtp + header, end, &packet.inner) == PLAIN &&
        bpf_ntohs(udp->len) == length && length == sizeof *udp + header + packet.inner.length &&
        length == sizeof *udp + sizeof *gtp + bpf_ntohs(gtp->length) &&
        fills_frame(frame, ETH_HLEN + packet.strip + packet.inner.length)) {
        const int verdict = at_hop(frame, lane, account, &packet, -1);
        if (likely(verdict != UP)) {
            return verdict;
        }
    }
    note_detour(account, datagrams);
    return pass(frame);
}

// Encapsulates a whole packet with a finished checksum, or else passes it up.
INLINE int enter(const struct frame *frame, const struct lane *lane, const struct entry *server,
                 struct packet *packet) {
    struct account *account = account_of(lane);
    if (!account) {
        return hand_off(frame, TO_PIPELINE);
    }
    if (!must_follow(frame, account) && server && server->ruling.downlink != COURSE_UP) {
        packet->options = (struct options){};
        packet->strip = 0;
        const int verdict = at_hop(frame, lane, account, packet, server->ruling.class);
        if (likely(verdict != UP)) {
            return verdict;
        }
    }
    note_detour(account, 1);
    return hand_off(frame, TO_PIPELINE);
}

// A packet for a UE skips the kernel's routing and filters if they would have nothing to say.
INLINE int from_network(const struct frame *frame, const union address *destination, bool is_v6) {
    const struct lane *lane = lane_of_address(destination, is_v6);
    if (unlikely(!lane)) {
        return pass(frame);
    }
    struct packet packet;
    const struct inner *inner = &packet.inner;
    const enum shape shape = parse_inner(start_of(frame) + ETH_HLEN, end_of(frame), &packet.inner);
    if (unlikely(shape == BROKEN || inner->is_v6 != is_v6 || inner->hops <= 1 ||
                 !fills_frame(frame, ETH_HLEN + inner->length))) {
        return pass(frame);
    }
    const struct entry *server =
        find_server(frame, (struct query){&inner->source, is_v6, lane->access});
    if (unlikely(!server || server->ruling.downlink != COURSE_DIRECT ||
                 (server->ruling.interface && server->ruling.interface != ingress_of(frame)))) {
        return pass(frame);
    }
    __u32 mtu = 0;
    const __u32 door = frame->state->door;
    if (unlikely(inner->length > UE_MTU &&
                 (frame->xdp || bpf_check_mtu(frame->context, door, &mtu, 0, BPF_MTU_CHK_SEGS)))) {
        return pass(frame);
    }
    age(frame, is_v6);
    return frame->xdp ? enter(frame, lane, shape == PLAIN ? server : 0, &packet)
                      : (int)bpf_redirect(door, 0);
}

INLINE int from_port(struct frame *frame) {
    const struct state *state = frame->state;
    frame->now = bpf_ktime_get_coarse_ns();
    struct outer outer;
    if (unlikely(!parse_outer(start_of(frame), end_of(frame), &outer))) {
        return pass(frame);
    }
    if (outer.is_v6 != local_is_v6 || !is_same(&outer.destination, &state->local)) {
        return from_network(frame, &outer.destination, outer.is_v6);
    }
    return has_datagram(&outer) ? from_tunnel(frame, &outer.source, outer.udp, outer.length)
                                : pass(frame);
}

INLINE void make_headers_readable(const struct frame *frame) {
    const __u32 length = length_of(frame);
    const __u32 wanted = length < HEADERS ? length : HEADERS;
    if ((__u32)(end_of(frame) - start_of(frame)) < wanted) {
        bpf_skb_pull_data(frame->context, wanted);
    }
}

SEC("xdp") int baton_xdp(struct xdp_md *context) {
    struct frame frame;
    if (unlikely(!open_frame(&frame, context, true))) {
        return XDP_PASS;
    }
    const struct port *port = port_of(&frame, ingress_of(&frame));
    const __u8 *mac = start_of(&frame);
    if (unlikely(!port || (void *)mac + ETH_HLEN > end_of(&frame) ||
                 *(const __u32 *)mac != *(const __u32 *)port->mac ||
                 *(const __u16 *)(mac + 4) != *(const __u16 *)(port->mac + 4))) {
        return XDP_PASS;
    }
    return from_port(&frame);
}

// On a port's way in. Behind XDP it only takes what that hands on.
SEC("classifier") int baton_port(struct __sk_buff *skb) {
    struct frame frame;
    if (unlikely(!open_frame(&frame, skb, false))) {
        return TC_ACT_UNSPEC;
    }
    const struct port *port = port_of(&frame, skb->ifindex);
    if (port && port->has_xdp) {
        const struct handoff *handoff = start_of(&frame);
        const bool is_handed =
            (void *)handoff + ETH_HLEN <= end_of(&frame) && handoff->secret == frame.state->secret;
        return is_handed ? hand_off(&frame, handoff->target) : TC_ACT_UNSPEC;
    }
    if (unlikely(!port || skb->pkt_type != PACKET_HOST || skb->vlan_present)) {
        return TC_ACT_UNSPEC;
    }
    make_headers_readable(&frame);
    return from_port(&frame);
}

// On the way out of the TUN device: what the kernel has routed to a UE goes through the door.
SEC("classifier") int baton_routed(struct __sk_buff *skb) {
    struct frame frame;
    if (unlikely(!open_frame(&frame, skb, false) || skb->mark == (__u32)frame.state->secret)) {
        return TC_ACT_UNSPEC;
    }
    union address destination = {};
    struct ethhdr ethernet = {.h_proto = (__be16)skb->protocol};
    const bool is_v6 = ethernet.h_proto == bpf_htons(ETH_P_IPV6);
    if (unlikely(is_v6 ? bpf_skb_load_bytes(skb, __builtin_offsetof(struct ipv6hdr, daddr),
                                            &destination, 16)
                       : bpf_skb_load_bytes(skb, __builtin_offsetof(struct iphdr, daddr),
                                            &destination, 4))) {
        return TC_ACT_UNSPEC;
    }
    if (unlikely(!lane_of_address(&destination, is_v6) || bpf_skb_change_head(skb, ETH_HLEN, 0))) {
        return TC_ACT_UNSPEC;
    }
    bpf_skb_store_bytes(skb, 0, &ethernet, ETH_HLEN, 0);
    return (int)bpf_redirect(frame.state->door, 0);
}

// Behind the door: a veth pair without offloads, so the kernel has split merged segments and
// finished checksums.
SEC("classifier") int baton_door(struct __sk_buff *skb) {
    struct frame frame;
    if (!open_frame(&frame, skb, false) || skb->pkt_type == PACKET_MULTICAST) {
        return TC_ACT_SHOT;
    }
    make_headers_readable(&frame);
    frame.now = bpf_ktime_get_coarse_ns();
    struct packet packet;
    const struct inner *inner = &packet.inner;
    const enum shape shape =
        parse_inner(start_of(&frame) + ETH_HLEN, end_of(&frame), &packet.inner);
    const struct lane *lane =
        shape == BROKEN ? 0 : lane_of_address(&inner->destination, inner->is_v6);
    if (!lane) {
        return hand_off(&frame, TO_PIPELINE);
    }
    const struct query query = {&inner->source, inner->is_v6, lane->access};
    return enter(&frame, lane, shape == PLAIN ? find_server(&frame, query) : 0, &packet);
}

// On the way in from the TUN device. Opening another process's maps would take CAP_SYS_ADMIN.
// No UE's packet gets here with these addresses.
SEC("classifier") int baton_heir(struct __sk_buff *skb) {
    struct frame frame;
    struct {
        struct iphdr ip;
        __u32 first;
    } question;
    if (unlikely(skb->len != sizeof(struct inquiry) ||
                 bpf_skb_load_bytes(skb, 0, &question, sizeof question) ||
                 question.ip.version != 4 || question.ip.protocol != INQUIRY_PROTOCOL ||
                 question.ip.saddr || question.ip.daddr)) {
        return TC_ACT_UNSPEC;
    }
    open_frame(&frame, skb, false);
    if (!frame.state) {
        return TC_ACT_SHOT;
    }
    bpf_skb_store_bytes(skb, __builtin_offsetof(struct inquiry, secret), &frame.state->secret,
                        sizeof(__u64), 0);
    for (__u32 offset = 0; offset < INQUIRY_ACCOUNTS; offset++) {
        __u32 index = question.first + offset;
        const struct account *account = bpf_map_lookup_elem(&accounts, &index);
        if (account) {
            bpf_skb_store_bytes(
                skb, __builtin_offsetof(struct inquiry, accounts) + offset * sizeof *account,
                account, sizeof *account, 0);
        }
    }
    return to_pipeline(skb, frame.state);
}
