// The programs that gateways are measured against, and the one that counts what arrives.

#include <linux/bpf.h>
#include <linux/if_ether.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

// A frame with the smallest packet that is sent. ARP and End Markers are shorter.
#define LOAD_BYTES (ETH_HLEN + 64)

// Indexes of the gateway's two links, each in the other's place.
const volatile __u32 opposite[2] = {};

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __type(key, __u32);
    __type(value, __u64);
    __uint(max_entries, 1);
    __uint(map_flags, BPF_F_MMAPABLE);
} arrivals SEC(".maps");

// NOLINTBEGIN(performance-no-int-to-ptr): the kernel turns these fields into pointers.
static __always_inline struct ethhdr *load_in(const struct xdp_md *context) {
    struct ethhdr *frame = (void *)(long)context->data;
    const int is_load = (void *)frame + LOAD_BYTES <= (void *)(long)context->data_end;
    return is_load && frame->h_proto == bpf_htons(ETH_P_IP) ? frame : 0;
}
// NOLINTEND(performance-no-int-to-ptr)

SEC("xdp") int sink(struct xdp_md *context) {
    __u32 zero = 0;
    __u64 *count = bpf_map_lookup_elem(&arrivals, &zero);
    if (!count || !load_in(context)) {
        return XDP_PASS;
    }
    __sync_fetch_and_add(count, 1);
    return XDP_DROP;
}

// The least that any forwarder could do: it changes nothing.
SEC("xdp") int bare(struct xdp_md *context) {
    const struct ethhdr *frame = load_in(context);
    return frame ? (int)bpf_redirect(opposite[frame->h_dest[4] & 1], 0) : XDP_PASS;
}
