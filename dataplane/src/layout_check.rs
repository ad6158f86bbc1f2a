//! Fails the build if the Rust side of the shared memory differs from the C side.
//!
//! `build.rs` has clang evaluate every size, offset and constant that `bpf/layout_values.c` lists.
//! Each is compared here in a constant, so this module leaves no code. The build also fails if only
//! one side lists something.

use std::mem::offset_of;

use baton_gtpu::{Extension, Kind, PORT};
use baton_proto::DataOff;

use crate::{
    ip::DNS_PORT,
    layout::{
        Action, AtomicVolume, CounterHandoff, Counters, CpuState, DataOffFilter, FilterFlags,
        FilterFlow, ForwardingEntry, ForwardingFlags, ForwardingKey, ForwardingRow, FramingCode,
        HASH_MULTIPLIER, Injection, MAX_FILTER_FLOWS, MAX_PORTS, MAX_PROBES, PolicyEntry,
        PolicyKey, PrefixKey, PuntFlags, Rate, STATISTICS, SelfTestHeader, SharedPort, SharedState,
        TrafficClass,
    },
    metering::{BURST_NS, SIP_PORT, TLS_PORT},
    service_class::ServiceClass,
    verdict::{DropReason, Outcome, Verdict},
};

/// Each value that the C compiler found, after its name.
const C_VALUES: &[(&str, u64)] = include!(concat!(env!("OUT_DIR"), "/c_layout.rs"));

/// Asserts that the C value with a name equals a Rust one. Evaluates to one, the number of checks.
macro_rules! check {
    ($name:expr, $rust:expr) => {
        const {
            assert!(
                has_c_value($name, $rust as u64),
                concat!("`", $name, "` is missing in C, or differs from Rust"),
            );
            1
        }
    };
}

/// Checks each C constant against a Rust expression. Evaluates to the number of checks.
macro_rules! check_constants {
    ($($c:ident = $rust:expr,)*) => {
        0 $(+ check!(stringify!($c), $rust))*
    };
}

/// Checks a struct's size, and each field's offset and size. Evaluates to the number of checks.
macro_rules! check_struct {
    ($c:ident = $rust:ident: $($field:ident),* $(,)?) => {{
        // This pattern does not compile if the list leaves out one of the Rust struct's fields.
        let _ = |$rust { $($field: _),* }: $rust| ();
        check!(concat!(stringify!($c), ".size"), size_of::<$rust>())
        $(
            + check!(
                concat!(stringify!($c), ".", stringify!($field), ".offset"),
                offset_of!($rust, $field)
            )
            + check!(
                concat!(stringify!($c), ".", stringify!($field), ".size"),
                field_size(|value: &$rust| &value.$field)
            )
        )*
    }};
}

/// How many sizes and offsets have been checked.
const STRUCT_CHECKS: usize = check_struct!(forwarding_entry = ForwardingEntry:
        peer, ue_v6, rate, ue_v4, teid, counters_index, access_id, filter_id, flags, framing, qfi)
    + check_struct!(forwarding_row = ForwardingRow: inverse_key, entry)
    + check_struct!(volume = AtomicVolume: packets, bytes)
    + check_struct!(counters = Counters:
        volumes, bucket, punted, last_used, punt_flags, exempt_used)
    + check_struct!(policy_key = PolicyKey: generation, access_id, zone)
    + check_struct!(policy_entry = PolicyEntry: uplink, downlink, traffic_class, interface)
    + check_struct!(filter_flow = FilterFlow:
        server, server_mask, server_port, ue_port, protocol, ip_version)
    + check_struct!(data_off_filter = DataOffFilter: dscp_mask, mode, flags, flow_count, flows)
    + check_struct!(prefix_key = PrefixKey: length, table_id, address)
    + check_struct!(shared_port = SharedPort: index, mac, has_xdp, carries_tunnels)
    + check_struct!(shared_state = SharedState:
        local_address, alive_until, secret, generation, epoch, tun_index, veth_index, is_halted,
        witnessed_port, ports)
    + check_struct!(self_test_header = SelfTestHeader: secret, target, is_v6)
    + check_struct!(injection = Injection: header, port_index, frame)
    + check_struct!(cpu_state = CpuState: statistics, ip_identification, checksum_chunk)
    + check_struct!(counter_handoff = CounterHandoff: header, first_index, secret, slots);

/// How many flags, enum values and other constants have been checked.
const CONSTANT_CHECKS: usize = check_constants! {
    FORWARDING_UPLINK = ForwardingFlags::UPLINK,
    FORWARDING_FIRST_HOP = ForwardingFlags::FIRST_HOP,
    FORWARDING_LAST_HOP = ForwardingFlags::LAST_HOP,
    FORWARDING_TUNNEL_V4 = ForwardingFlags::TUNNEL_V4,
    FORWARDING_TUNNEL_V6 = ForwardingFlags::TUNNEL_V6,
    FORWARDING_UE_V4 = ForwardingFlags::UE_V4,
    FORWARDING_UE_V6 = ForwardingFlags::UE_V6,
    FORWARDING_PUNT_DNS = ForwardingFlags::PUNT_DNS,
    FORWARDING_PUNT_ALL = ForwardingFlags::PUNT_ALL,

    FRAMING_TRANSPARENT = FramingCode::Transparent,
    FRAMING_EPS = FramingCode::Eps,
    FRAMING_5GS = FramingCode::FiveGs,

    CLASS_CORE = TrafficClass::Core,
    CLASS_LOCAL = TrafficClass::Local,
    CLASS_EXEMPT = TrafficClass::Exempt,
    CLASS_HANDSHAKE = TrafficClass::Handshake,

    PUNT_RULE_CHANGE = PuntFlags::RULE_CHANGE.0,
    PUNT_TLS = PuntFlags::TLS.0,
    PUNT_CAPTURE = PuntFlags::CAPTURE.0,

    ACTION_PUNT = Action::Punt,
    ACTION_TUNNEL = Action::Tunnel,
    ACTION_KERNEL = Action::Kernel,
    ACTION_DIRECT = Action::Direct,

    DATA_ON = DataOff::On,
    DATA_OFF_FILTER = DataOff::Filter,
    DATA_OFF_FLAG = DataOff::Flag,
    DATA_OFF_ZERO_RATE = DataOff::ZeroRate,

    FILTER_DNS = FilterFlags::DNS,
    FILTER_SIP = FilterFlags::SIP,
    FILTER_TLS = FilterFlags::TLS,
    FILTER_PARTIAL = FilterFlags::PARTIAL,

    STAT_RELAYED_UPLINK = statistic_index(Ok(Outcome::RelayedUplink)),
    STAT_SENT_DOWNLINK = statistic_index(Ok(Outcome::SentDownlink)),
    STAT_TO_DATA_NETWORK = statistic_index(Ok(Outcome::ToDataNetwork)),
    STAT_TO_SUBNET = statistic_index(Ok(Outcome::ToSubnet)),
    STAT_SPOOFED_SOURCE = statistic_index(Err(DropReason::SpoofedSource)),
    STAT_WRONG_DESTINATION = statistic_index(Err(DropReason::WrongDestination)),
    STAT_DATA_OFF = statistic_index(Err(DropReason::DataOff)),
    STAT_RATE_LIMITED = statistic_index(Err(DropReason::RateLimited)),
    STAT_UNKNOWN_PEER = statistic_index(Err(DropReason::UnknownPeer)),
    STAT_SEND_FAILED = statistic_index(Err(DropReason::SendFailed)),
    STATISTIC_COUNT = STATISTICS.len(),

    KEY_TUNNEL_TAG = ForwardingKey::TUNNEL_TAG,
    KEY_IPV4_TAG = ForwardingKey::IPV4_TAG,
    MAX_PROBES = MAX_PROBES,
    HASH_MULTIPLIER = HASH_MULTIPLIER,
    RATE_SHIFT = Rate::SHIFT,
    TICK_SHIFT = Counters::TICK_SHIFT,
    MAX_FILTER_FLOWS = MAX_FILTER_FLOWS,
    MAX_PORTS = MAX_PORTS,
    HANDOFF_PROTOCOL = CounterHandoff::PROTOCOL,
    HANDOFF_COUNTERS = 2 * CounterHandoff::SLOTS,
    TO_KERNEL = SelfTestHeader::TO_KERNEL,
    TO_WITNESS = SelfTestHeader::TO_WITNESS,
    BURST_NS = BURST_NS,
    DNS_PORT = DNS_PORT,
    TLS_PORT = TLS_PORT,
    SIP_PORT = SIP_PORT,
    GTPU_PORT = PORT,
    GTP_G_PDU = Kind::G_PDU.0,
    EXTENSION_SESSION_CONTAINER = Extension::SESSION_CONTAINER,
    EXTENSION_SERVICE_CLASS = ServiceClass::EXTENSION_TYPE,
    SERVICE_CLASS_BASE = ServiceClass::BASE,
    SERVICE_CLASS_MASK = ServiceClass::CODES - 1,
    SERVICE_CLASS_PASSED_RATE_LIMIT = ServiceClass::PASSED_RATE_LIMIT,
};

const _: () = assert!(
    STRUCT_CHECKS + CONSTANT_CHECKS == C_VALUES.len(),
    "layout_values.c lists a value that is not checked here",
);

/// Whether the C compiler found this value for a name.
const fn has_c_value(name: &str, expected: u64) -> bool {
    // A constant function can use neither iterators nor `==` on strings.
    let mut rest = C_VALUES;
    while let [(candidate, value), tail @ ..] = rest {
        if candidate.eq_ignore_ascii_case(name) {
            return *value == expected;
        }
        rest = tail;
    }
    false
}

/// The size of the field that a function selects.
const fn field_size<Struct, Field>(_select: fn(&Struct) -> &Field) -> usize {
    size_of::<Field>()
}

/// A verdict's place in [`STATISTICS`].
const fn statistic_index(verdict: Verdict) -> usize {
    let mut index = 0;
    loop {
        match (STATISTICS[index], verdict) {
            (Ok(listed), Ok(wanted)) if listed as u8 == wanted as u8 => return index,
            (Err(listed), Err(wanted)) if listed as u8 == wanted as u8 => return index,
            _ => index += 1,
        }
    }
}
