// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// One packet, whichever hook it came to. `xdp` is a constant in each program, so the other half
// compiles away.
#pragma once

#include <linux/if_ether.h>
#include <linux/pkt_cls.h>

#include "layout.h"

// Linux 6.3 added these.
#define DECAPSULATES_IPV4 (1ULL << 7)
#define DECAPSULATES_IPV6 (1ULL << 8)

struct frame {
    void *context;
    bool xdp;
    struct state *state;
    struct processor *processor;
    __u64 now;
};

// Stands in for the Ethernet header of what XDP hands on to tc, for want of a way there itself.
struct handoff {
    __u64 secret;
    __u32 target; // An interface, or one of these:
#define TO_KERNEL 0
#define TO_PIPELINE 1
};

// Only plain loads from the context satisfy the verifier, and the compiler would merge or move
// them.
#define FIELD(type, name) (*(volatile __u32 *)&((struct type *)frame->context)->name)

INLINE bool open_frame(struct frame *frame, void *context, bool xdp) {
    __u32 zero = 0;
    *frame = (struct frame){.context = context, .xdp = xdp};
    frame->state = bpf_map_lookup_elem(&states, &zero);
    frame->processor = bpf_map_lookup_elem(&processors, &zero);
    return frame->state && frame->processor && frame->state->generation && !frame->state->is_halted;
}

// NOLINTBEGIN(performance-no-int-to-ptr): the kernel turns these fields into pointers.
INLINE void *start_of(const struct frame *frame) {
    return (void *)(long)(frame->xdp ? FIELD(xdp_md, data) : FIELD(__sk_buff, data));
}

INLINE void *end_of(const struct frame *frame) {
    return (void *)(long)(frame->xdp ? FIELD(xdp_md, data_end) : FIELD(__sk_buff, data_end));
}
// NOLINTEND(performance-no-int-to-ptr)

INLINE __u32 length_of(const struct frame *frame) {
    return frame->xdp ? (__u32)(end_of(frame) - start_of(frame)) : FIELD(__sk_buff, len);
}

INLINE __u32 ingress_of(const struct frame *frame) {
    return frame->xdp ? FIELD(xdp_md, ingress_ifindex) : FIELD(__sk_buff, ifindex);
}

// Lets the kernel, and any other program, have the packet.
INLINE int pass(const struct frame *frame) {
    return frame->xdp ? XDP_PASS : TC_ACT_UNSPEC;
}

INLINE int drop(const struct frame *frame, enum statistic reason) {
    frame->processor->statistics[reason]++;
    return frame->xdp ? XDP_DROP : TC_ACT_SHOT;
}

INLINE struct port *port_of(const struct frame *frame, __u32 index) {
    struct port *port = &frame->state->ports[index % PORTS];
    port = port->index == index ? port : 0;
    barrier_var(
        port); // Or callers would test the index again, and the verifier not see the connection.
    return port;
}

// Replaces the `strip` bytes behind the Ethernet header with `push` bytes, and leaves all of the
// headers undefined.
INLINE bool resize(const struct frame *frame, __u32 strip, __u32 push, bool inner_is_v6) {
    if (frame->xdp) {
        return strip == push || !bpf_xdp_adjust_head(frame->context, (int)(strip - push));
    }
    // A relay strips too: only that makes the kernel forget an outer checksum that is still to be
    // filled in.
    __u64 version = inner_is_v6 ? DECAPSULATES_IPV6 : DECAPSULATES_IPV4;
    __u64 flags = local_is_v6 == inner_is_v6 ? 0 : version;
    if (unlikely(strip &&
                 bpf_skb_adjust_room(frame->context, -(__s32)strip, BPF_ADJ_ROOM_MAC, flags))) {
        return false;
    }
    return !push || !bpf_skb_change_head(frame->context, push, 0);
}

INLINE int to_pipeline(struct __sk_buff *skb, const struct state *state) {
    skb->mark = (__u32)state->secret;
    return (int)bpf_redirect(state->device, 0);
}

// Sends a finished packet where XDP cannot, or to one of the two special targets.
INLINE int hand_off(const struct frame *frame, __u32 target) {
    if (frame->xdp) {
        struct handoff *handoff = start_of(frame);
        if (unlikely((void *)handoff + ETH_HLEN > end_of(frame))) {
            return XDP_DROP;
        }
        handoff->secret = frame->state->secret;
        handoff->target = target;
        return XDP_PASS;
    }
    switch (target) {
    case TO_KERNEL:
        return (int)bpf_redirect(frame->state->device, BPF_F_INGRESS);
    case TO_PIPELINE:
        return to_pipeline(frame->context, frame->state);
    default:
        return (int)bpf_redirect_neigh(target, 0, 0, 0);
    }
}
