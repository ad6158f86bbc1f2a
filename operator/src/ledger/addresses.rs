use std::{collections::HashMap, net::Ipv4Addr, ops::Range};

use ipnet::Ipv4Net;
use jiff::Timestamp;
use rangemap::RangeSet;

use super::{SessionId, leases::Leases};

#[derive(Default)]
pub struct Addresses {
    pub leases: Leases<Ipv4Addr>,
    /// The leased addresses again, as runs, so that a full range is seen to be full at once.
    taken: RangeSet<u64>,
    /// Going round each range puts off the reuse of an address for as long as possible.
    cursors: HashMap<Ipv4Net, u64>,
}

impl Addresses {
    pub fn next_free(&mut self, range: Ipv4Net, reserved: impl Fn(Ipv4Addr) -> bool) -> Option<Ipv4Addr> {
        let usable = usable(range);
        let after_highest = || self.taken.overlapping(&usable).next_back().map(|run| run.end);
        let cursor =
            self.cursors.get(&range).copied().or_else(after_highest).unwrap_or(usable.start).min(usable.end);
        let address = |number: u64| Ipv4Addr::from_bits(number as u32);
        let found = [cursor..usable.end, usable.start..cursor]
            .iter()
            .find_map(|part| self.taken.gaps(part).flatten().find(|number| !reserved(address(*number))))?;
        self.cursors.insert(range, found + 1);
        Some(address(found))
    }

    pub fn hold(&mut self, address: Ipv4Addr, session: &SessionId) {
        self.leases.hold(address, session);
        self.taken.insert(run(address));
    }

    pub fn end_rests(&mut self, now: Timestamp) {
        self.leases.end_rests(now, |address| self.taken.remove(run(address)));
    }
}

/// Leaves out the network and broadcast addresses, and the first host, which is by custom a router.
fn usable(range: Ipv4Net) -> Range<u64> {
    let (start, end) = (run(range.network()).start, run(range.broadcast()).end);
    if range.prefix_len() >= 31 { start..end } else { start + 2..end - 1 }
}

fn run(address: Ipv4Addr) -> Range<u64> {
    let number = u64::from(address.to_bits());
    number..number + 1
}
