use std::{
    collections::HashMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    ops::Range,
};

use ipnet::IpNet;
use jiff::Timestamp;
use rangemap::RangeSet;

use super::{SessionId, allocations::Allocations};

/// IPv4 addresses are numbered from zero, and IPv6 /64s from here.
const FIRST_IPV6: u128 = 1 << 64;

/// Each lease is an IPv4 /32 or an IPv6 /64.
#[derive(Default)]
pub struct Addresses {
    pub leases: Allocations<IpNet>,
    /// The leases again, as runs, so that a full range is seen to be full at once.
    taken: RangeSet<u128>,
    /// Going round each range puts off the reuse of an address for as long as possible.
    cursors: HashMap<IpNet, u128>,
}

impl Addresses {
    pub fn next_free(&mut self, range: IpNet, reserved: impl Fn(IpAddr) -> bool) -> Option<IpNet> {
        let usable = usable(range);
        let after_highest = || {
            self.taken
                .overlapping(&usable)
                .next_back()
                .map(|run| run.end)
        };
        let cursor = self
            .cursors
            .get(&range)
            .copied()
            .or_else(after_highest)
            .unwrap_or(usable.start)
            .min(usable.end);
        let found = [cursor..usable.end, usable.start..cursor]
            .iter()
            .find_map(|part| {
                self.taken
                    .gaps(part)
                    .flatten()
                    .find(|number| !reserved(lease(*number).addr()))
            })?;
        self.cursors.insert(range, found + 1);
        Some(lease(found))
    }

    pub fn hold(&mut self, lease: IpNet, session: &SessionId) {
        self.leases.hold(lease, session);
        self.taken.insert(run(lease));
    }

    pub fn taken_in(&self, range: IpNet) -> u64 {
        let all = run(range);
        self.taken
            .overlapping(&all)
            .map(|run| (run.end.min(all.end) - run.start.max(all.start)) as u64)
            .sum()
    }

    pub fn end_rests(&mut self, now: Timestamp) {
        self.leases
            .end_rests(now, |lease| self.taken.remove(run(lease)));
    }
}

/// In IPv4, leaves out the network and broadcast addresses, and the first host, which is by custom a router.
fn usable(range: IpNet) -> Range<u128> {
    let all = run(range);
    if range.addr().is_ipv6() || range.prefix_len() >= 31 {
        all
    } else {
        all.start + 2..all.end - 1
    }
}

fn run(prefix: IpNet) -> Range<u128> {
    let number = |address| match address {
        IpAddr::V4(address) => u128::from(address.to_bits()),
        IpAddr::V6(address) => FIRST_IPV6 + (address.to_bits() >> 64),
    };
    number(prefix.network())..number(prefix.broadcast()) + 1
}

fn lease(number: u128) -> IpNet {
    match number.checked_sub(FIRST_IPV6) {
        Some(number) => IpNet::new_assert(Ipv6Addr::from_bits(number << 64).into(), 64),
        None => IpAddr::from(Ipv4Addr::from_bits(number as u32)).into(),
    }
}
