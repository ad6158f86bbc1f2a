// The benchmarks' XDP programs: a baseline to measure gateways against, and a packet counter.

#include <linux/bpf.h>
#include <linux/if_ether.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

// The length of a frame with the smallest packet of the load. ARP and End Markers are shorter.
#define MIN_LOAD_BYTES (ETH_HLEN + 64)

// For each of the gateway's two links, the interface index of the other. The loader sets these.
const volatile __u32 opposite[2] = {};

// One counter: the packets of the load that have reached `sink`. The sender maps it into memory.
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __type(key, __u32);
    __type(value, __u64);
    __uint(max_entries, 1);
    __uint(map_flags, BPF_F_MMAPABLE);
} arrivals SEC(".maps");

// Returns the frame if it belongs to the load, and otherwise null.
// NOLINTBEGIN(performance-no-int-to-ptr): the kernel turns these fields into pointers.
static __always_inline struct ethhdr *load_frame(const struct xdp_md *context) {
    struct ethhdr *frame = (void *)(long)context->data;
    const int is_load = (void *)frame + MIN_LOAD_BYTES <= (void *)(long)context->data_end;
    return is_load && frame->h_proto == bpf_htons(ETH_P_IP) ? frame : 0;
}
// NOLINTEND(performance-no-int-to-ptr)

// Counts and drops each packet of the load, and passes all else to the kernel.
SEC("xdp") int sink(struct xdp_md *context) {
    __u32 zero = 0;
    __u64 *count = bpf_map_lookup_elem(&arrivals, &zero);
    if (!count || !load_frame(context)) {
        return XDP_PASS;
    }
    __sync_fetch_and_add(count, 1);
    return XDP_DROP;
}

// Redirects each packet of the load to the other link, unchanged. No forwarder can do less.
SEC("xdp") int bare(struct xdp_md *context) {
    const struct ethhdr *frame = load_frame(context);
    if (!frame) {
        return XDP_PASS;
    }
    // In a testbed, the fifth byte of a MAC address is the number of its link.
    const int link = frame->h_dest[4] & 1;
    return (int)bpf_redirect(opposite[link], 0);
}
