// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// Every size, offset and constant that the programs share with user space, for the build to check.
//
// This is no program. As with Linux's asm-offsets.c, build.rs compiles it to assembly and reads the
// lines that the macros below leave there. src/layout_check.rs compares each with the Rust side.

#include "meter.h"

// Leaves the line `.ascii "=> name value"` in the assembly.
#define EMIT(name, value) asm volatile(".ascii \"=> " name " %0\"" : : "i"((__u64)(value)))

#define CONSTANT(name) EMIT(#name, name)
#define STRUCT(type) EMIT(#type ".size", sizeof(struct type))
#define FIELD(type, field)                                                                         \
    EMIT(#type "." #field ".offset", __builtin_offsetof(struct type, field));                      \
    EMIT(#type "." #field ".size", sizeof(((struct type *)0)->field))

void layout_values(void) {
    STRUCT(forwarding_entry);
    FIELD(forwarding_entry, peer);
    FIELD(forwarding_entry, ue_v6);
    FIELD(forwarding_entry, rate);
    FIELD(forwarding_entry, ue_v4);
    FIELD(forwarding_entry, teid);
    FIELD(forwarding_entry, counters_index);
    FIELD(forwarding_entry, access_id);
    FIELD(forwarding_entry, filter_id);
    FIELD(forwarding_entry, flags);
    FIELD(forwarding_entry, framing);
    FIELD(forwarding_entry, qfi);

    STRUCT(forwarding_row);
    FIELD(forwarding_row, inverse_key);
    FIELD(forwarding_row, entry);

    STRUCT(volume);
    FIELD(volume, packets);
    FIELD(volume, bytes);

    STRUCT(counters);
    FIELD(counters, volumes);
    FIELD(counters, bucket);
    FIELD(counters, punted);
    FIELD(counters, last_used);
    FIELD(counters, punt_flags);
    FIELD(counters, exempt_used);

    STRUCT(policy_key);
    FIELD(policy_key, generation);
    FIELD(policy_key, access_id);
    FIELD(policy_key, zone);

    STRUCT(policy_entry);
    FIELD(policy_entry, uplink);
    FIELD(policy_entry, downlink);
    FIELD(policy_entry, traffic_class);
    FIELD(policy_entry, interface);

    STRUCT(filter_flow);
    FIELD(filter_flow, server);
    FIELD(filter_flow, server_mask);
    FIELD(filter_flow, server_port);
    FIELD(filter_flow, ue_port);
    FIELD(filter_flow, protocol);
    FIELD(filter_flow, ip_version);

    STRUCT(data_off_filter);
    FIELD(data_off_filter, dscp_mask);
    FIELD(data_off_filter, mode);
    FIELD(data_off_filter, flags);
    FIELD(data_off_filter, flow_count);
    FIELD(data_off_filter, flows);

    STRUCT(prefix_key);
    FIELD(prefix_key, length);
    FIELD(prefix_key, table_id);
    FIELD(prefix_key, address);

    STRUCT(shared_port);
    FIELD(shared_port, index);
    FIELD(shared_port, mac);
    FIELD(shared_port, has_xdp);
    FIELD(shared_port, carries_tunnels);

    STRUCT(shared_state);
    FIELD(shared_state, local_address);
    FIELD(shared_state, alive_until);
    FIELD(shared_state, secret);
    FIELD(shared_state, generation);
    FIELD(shared_state, epoch);
    FIELD(shared_state, tun_index);
    FIELD(shared_state, veth_index);
    FIELD(shared_state, is_halted);
    FIELD(shared_state, witnessed_port);
    FIELD(shared_state, ports);

    STRUCT(self_test_header);
    FIELD(self_test_header, secret);
    FIELD(self_test_header, target);
    FIELD(self_test_header, is_v6);

    STRUCT(injection);
    FIELD(injection, header);
    FIELD(injection, port_index);
    FIELD(injection, frame);

    STRUCT(cpu_state);
    FIELD(cpu_state, statistics);
    FIELD(cpu_state, ip_identification);
    FIELD(cpu_state, checksum_chunk);

    STRUCT(counter_handoff);
    FIELD(counter_handoff, header);
    FIELD(counter_handoff, first_index);
    FIELD(counter_handoff, secret);
    FIELD(counter_handoff, slots);

    CONSTANT(FORWARDING_UPLINK);
    CONSTANT(FORWARDING_FIRST_HOP);
    CONSTANT(FORWARDING_LAST_HOP);
    CONSTANT(FORWARDING_TUNNEL_V4);
    CONSTANT(FORWARDING_TUNNEL_V6);
    CONSTANT(FORWARDING_UE_V4);
    CONSTANT(FORWARDING_UE_V6);
    CONSTANT(FORWARDING_PUNT_DNS);
    CONSTANT(FORWARDING_PUNT_ALL);

    CONSTANT(FRAMING_TRANSPARENT);
    CONSTANT(FRAMING_EPS);
    CONSTANT(FRAMING_5GS);

    CONSTANT(CLASS_CORE);
    CONSTANT(CLASS_LOCAL);
    CONSTANT(CLASS_EXEMPT);
    CONSTANT(CLASS_HANDSHAKE);

    CONSTANT(PUNT_RULE_CHANGE);
    CONSTANT(PUNT_TLS);
    CONSTANT(PUNT_CAPTURE);

    CONSTANT(ACTION_PUNT);
    CONSTANT(ACTION_TUNNEL);
    CONSTANT(ACTION_KERNEL);
    CONSTANT(ACTION_DIRECT);

    CONSTANT(DATA_ON);
    CONSTANT(DATA_OFF_FILTER);
    CONSTANT(DATA_OFF_FLAG);
    CONSTANT(DATA_OFF_ZERO_RATE);

    CONSTANT(FILTER_DNS);
    CONSTANT(FILTER_SIP);
    CONSTANT(FILTER_TLS);
    CONSTANT(FILTER_PARTIAL);

    CONSTANT(STAT_RELAYED_UPLINK);
    CONSTANT(STAT_SENT_DOWNLINK);
    CONSTANT(STAT_TO_DATA_NETWORK);
    CONSTANT(STAT_TO_SUBNET);
    CONSTANT(STAT_SPOOFED_SOURCE);
    CONSTANT(STAT_WRONG_DESTINATION);
    CONSTANT(STAT_DATA_OFF);
    CONSTANT(STAT_RATE_LIMITED);
    CONSTANT(STAT_UNKNOWN_PEER);
    CONSTANT(STAT_SEND_FAILED);
    CONSTANT(STATISTIC_COUNT);

    CONSTANT(KEY_TUNNEL_TAG);
    CONSTANT(KEY_IPV4_TAG);
    CONSTANT(MAX_PROBES);
    CONSTANT(HASH_MULTIPLIER);
    CONSTANT(RATE_SHIFT);
    CONSTANT(TICK_SHIFT);
    CONSTANT(MAX_FILTER_FLOWS);
    CONSTANT(MAX_PORTS);
    CONSTANT(HANDOFF_PROTOCOL);
    CONSTANT(HANDOFF_COUNTERS);
    CONSTANT(TO_KERNEL);
    CONSTANT(TO_WITNESS);
    CONSTANT(BURST_NS);
    CONSTANT(DNS_PORT);
    CONSTANT(TLS_PORT);
    CONSTANT(SIP_PORT);
    CONSTANT(GTPU_PORT);
    CONSTANT(GTP_G_PDU);
    CONSTANT(EXTENSION_SESSION_CONTAINER);
    CONSTANT(EXTENSION_SERVICE_CLASS);
    CONSTANT(SERVICE_CLASS_BASE);
    CONSTANT(SERVICE_CLASS_MASK);
    CONSTANT(SERVICE_CLASS_PASSED_RATE_LIMIT);
}
