// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// One Ethernet frame, whether it came to XDP or to tc, and the ways in which it can leave.
#pragma once

#include <linux/if_ether.h>
#include <linux/pkt_cls.h>

#include "layout.h"

// BPF_F_ADJ_ROOM_DECAP_L3_IPV4 and _IPV6, which headers older than Linux 6.3 lack.
#define DECAP_L3_IPV4 (1ULL << 7)
#define DECAP_L3_IPV6 (1ULL << 8)

// The frame that a program is handling, and what every step needs beside it.
struct frame {
    void *context; // A `struct xdp_md` or a `struct __sk_buff`.
    bool is_xdp;   // A constant in each program, so that the other hook's code compiles away.
    struct shared_state *state;
    struct cpu_state *cpu;
    __u64 now; // Nanoseconds by the coarse monotonic clock.
};

// The targets of `send_to` that are no interface index.
#define TO_KERNEL 0           // Into the kernel's routing, as if from the TUN device.
#define TO_PIPELINE 1         // Out of the TUN device, for the pipeline to read.
#define TO_WITNESS 0xffffffff // Nowhere, but the daemon learns that a self-test has reached tc.

// What XDP writes over the Ethernet header of a frame that it cannot send on itself. `baton_port`
// finds it there, and does the sending from tc.
struct tc_request {
    __u64 secret;
    __u32 target;
};

// Reads a field of the frame's context. Only plain loads satisfy the verifier, and the compiler
// would merge or move them unless they were volatile.
#define CONTEXT_FIELD(type, name) (*(volatile __u32 *)&((struct type *)frame->context)->name)

// Fills in a frame, except for its time. Returns whether the fast path is configured and running.
INLINE bool init_frame(struct frame *frame, void *context, bool is_xdp) {
    __u32 zero = 0;
    *frame = (struct frame){.context = context, .is_xdp = is_xdp};
    frame->state = bpf_map_lookup_elem(&states, &zero);
    frame->cpu = bpf_map_lookup_elem(&processors, &zero);
    return frame->state && frame->cpu && frame->state->generation && !frame->state->is_halted;
}

// NOLINTBEGIN(performance-no-int-to-ptr): the kernel turns these fields into pointers.

// The frame's first byte.
INLINE void *frame_data(const struct frame *frame) {
    return (void *)(long)(frame->is_xdp ? CONTEXT_FIELD(xdp_md, data)
                                        : CONTEXT_FIELD(__sk_buff, data));
}

// The end of the bytes that can be read directly. In tc, the frame may be longer.
INLINE void *frame_data_end(const struct frame *frame) {
    return (void *)(long)(frame->is_xdp ? CONTEXT_FIELD(xdp_md, data_end)
                                        : CONTEXT_FIELD(__sk_buff, data_end));
}

// NOLINTEND(performance-no-int-to-ptr)

// The length of the whole frame.
INLINE __u32 frame_length(const struct frame *frame) {
    return frame->is_xdp ? (__u32)(frame_data_end(frame) - frame_data(frame))
                         : CONTEXT_FIELD(__sk_buff, len);
}

// The index of the interface on which the frame came in.
INLINE __u32 ingress_interface(const struct frame *frame) {
    return frame->is_xdp ? CONTEXT_FIELD(xdp_md, ingress_ifindex)
                         : CONTEXT_FIELD(__sk_buff, ifindex);
}

// Lets the kernel, and any other program, have the frame.
INLINE int pass(const struct frame *frame) {
    return frame->is_xdp ? XDP_PASS : TC_ACT_UNSPEC;
}

// Drops the frame, and counts why.
INLINE int drop(const struct frame *frame, enum statistic reason) {
    frame->cpu->statistics[reason]++;
    return frame->is_xdp ? XDP_DROP : TC_ACT_SHOT;
}

// The port with an interface index, or null if that interface does not have the programs.
INLINE struct shared_port *find_port(const struct frame *frame, __u32 index) {
    struct shared_port *port = &frame->state->ports[index % MAX_PORTS];
    port = port->index == index ? port : 0;
    // Without the barrier, callers would test the index again in place of the pointer, and the
    // verifier would not see the connection.
    barrier_var(port);
    return port;
}

// Replaces the `strip` bytes behind the Ethernet header with `push` bytes, and leaves all of those
// headers undefined. Returns whether it could.
INLINE bool resize_headers(const struct frame *frame, __u32 strip, __u32 push, bool inner_is_v6) {
    if (frame->is_xdp) {
        return strip == push || !bpf_xdp_adjust_head(frame->context, (int)(strip - push));
    }
    // A relay strips too: only that makes the kernel forget an outer checksum that is still to be
    // filled in.
    __u64 inner_version = inner_is_v6 ? DECAP_L3_IPV6 : DECAP_L3_IPV4;
    __u64 flags = local_is_v6 == inner_is_v6 ? 0 : inner_version;
    if (unlikely(strip &&
                 bpf_skb_adjust_room(frame->context, -(__s32)strip, BPF_ADJ_ROOM_MAC, flags))) {
        return false;
    }
    return !push || !bpf_skb_change_head(frame->context, push, 0);
}

// Sends a packet out of the TUN device, marked so that `baton_routed` lets it through.
INLINE int send_to_pipeline(struct __sk_buff *skb, const struct shared_state *state) {
    skb->mark = (__u32)state->secret;
    return (int)bpf_redirect(state->tun_index, 0);
}

// Sends a finished packet to one of the targets above, or to an interface. From XDP, this asks tc
// to send it.
INLINE int send_to(const struct frame *frame, __u32 target) {
    if (frame->is_xdp) {
        struct tc_request *request = frame_data(frame);
        if (unlikely((void *)request + ETH_HLEN > frame_data_end(frame))) {
            return XDP_DROP;
        }
        request->secret = frame->state->secret;
        request->target = target;
        return XDP_PASS;
    }
    switch (target) {
    case TO_KERNEL:
        return (int)bpf_redirect(frame->state->tun_index, BPF_F_INGRESS);
    case TO_PIPELINE:
        return send_to_pipeline(frame->context, frame->state);
    case TO_WITNESS:
        frame->state->witnessed_port = ingress_interface(frame);
        return TC_ACT_SHOT;
    default:
        return (int)bpf_redirect_neigh(target, 0, 0, 0);
    }
}
