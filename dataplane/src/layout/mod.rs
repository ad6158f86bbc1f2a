//! The memory that user space shares with the fast path, byte for byte as `bpf/layout.h` has it.
//!
//! `layout_check.rs` compares every size, offset and constant here with the C at build time.
//!
//! | map | key | value |
//! | --- | --- | --- |
//! | `table` | a row's index | [`ForwardingRow`] |
//! | `overflow` | [`ForwardingKey`] | [`ForwardingEntry`] |
//! | `accounts` | twice a slot, plus one for uplink | [`Counters`] |
//! | `states` | zero | [`SharedState`] |
//! | `filters` | a policy's ID | [`DataOffFilter`] |
//! | `rulings` | [`PolicyKey`] | [`PolicyEntry`] |
//! | `zones` | [`PrefixKey`] | a zone's number |
//! | `peers` | [`PrefixKey`] of generation zero | the second at which the prefix was last heard, or one |
//! | `processors` | zero | [`CpuState`] |

mod counter_handoff;
mod counters;
mod forwarding;
mod policy;
mod prefix;
mod self_test;
mod state;

pub use counter_handoff::CounterHandoff;
#[cfg(has_c_layout)]
pub(crate) use counters::AtomicVolume;
pub(crate) use counters::{ClassVolumes, PuntFlags, Rate, TokenBucket, TrafficClass};
pub use counters::{Counters, SessionCounters, SessionCountersBytes};
pub use forwarding::{
    FORWARDING_ENTRY_WORDS, ForwardingEntry, ForwardingKey, ForwardingRow, HASH_MULTIPLIER,
    MAX_PROBES,
};
pub(crate) use forwarding::{ForwardingFlags, FramingCode};
pub(crate) use policy::{Action, FilterFlags, FilterFlow, MAX_FILTER_FLOWS};
pub use policy::{DataOffFilter, PolicyEntry, PolicyKey};
pub use prefix::{PrefixKey, pad_address};
pub use self_test::{Injection, SelfTestHeader};
pub use state::{CPU_STATE_WORDS, CpuState, MAX_PORTS, STATISTICS, SharedPort, SharedState};
