//! The search for a free address in an address pool.
//!
//! A session's address is an IPv4 /32 or an IPv6 /64. Both are mapped to one line of numbers, so
//! that one set of ranges tracks them all.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    ops::Range,
};

use ipnet::IpNet;
use jiff::Timestamp;
use rangemap::RangeSet;

use super::allocations::Allocations;
use crate::session_id::SessionId;

/// The number of the first IPv6 /64. IPv4 addresses are numbered from zero.
const FIRST_IPV6: u128 = 1 << 64;

/// The addresses that sessions hold, or that are resting.
#[derive(Default)]
pub struct Addresses {
    allocations: Allocations<IpNet>,
    /// The same addresses as ranges of numbers, so that a full pool is seen to be full at once.
    taken: RangeSet<u128>,
    /// Where the next search of each pool begins. Going round the pool puts off the reuse of an
    /// address for as long as possible.
    cursors: HashMap<IpNet, u128>,
}

impl Addresses {
    /// The next address of a pool that is neither taken nor reserved.
    pub fn next_free(
        &mut self,
        pool: IpNet,
        is_reserved: impl Fn(IpAddr) -> bool,
    ) -> Option<IpNet> {
        let usable = usable_numbers(pool);
        let cursor = self.cursor(pool, &usable).min(usable.end);
        for part in [cursor..usable.end, usable.start..cursor] {
            for number in self.taken.gaps(&part).flatten() {
                let address = address_of(number);
                if !is_reserved(address.addr()) {
                    self.cursors.insert(pool, number + 1);
                    return Some(address);
                }
            }
        }
        None
    }

    /// Where to begin searching a pool. A new operator goes on after the highest address in use.
    fn cursor(&self, pool: IpNet, usable: &Range<u128>) -> u128 {
        if let Some(cursor) = self.cursors.get(&pool) {
            return *cursor;
        }
        match self.taken.overlapping(usable).next_back() {
            Some(highest) => highest.end,
            None => usable.start,
        }
    }

    /// The session that holds an address, or that held it last if the address is resting.
    pub fn holder(&self, address: IpNet) -> Option<&SessionId> {
        self.allocations.holder(&address)
    }

    /// Gives an address to a session, unless it is another session's.
    pub fn hold(&mut self, address: IpNet, session: &SessionId) {
        self.allocations.hold(address, session);
        self.taken.insert(numbers(address));
    }

    /// Begins the rest of an address, if this session holds it.
    pub fn release(&mut self, address: IpNet, session: &SessionId, rest_until: Timestamp) {
        self.allocations.release(address, session, rest_until);
    }

    /// Frees the addresses whose rest is over.
    pub fn end_rests(&mut self, now: Timestamp) {
        while let Some(address) = self.allocations.pop_rested(now) {
            self.taken.remove(numbers(address));
        }
    }

    /// How many addresses of a pool are held or resting.
    pub fn taken_in(&self, pool: IpNet) -> u64 {
        let all = numbers(pool);
        let mut count = 0;
        for taken in self.taken.overlapping(&all) {
            count += taken.end.min(all.end) - taken.start.max(all.start);
        }
        count as u64
    }
}

/// The numbers that a pool gives out.
///
/// An IPv4 pool leaves out its network address, its broadcast address, and its first host, which is
/// by custom a router. A /31 or /32 has no room for those.
fn usable_numbers(pool: IpNet) -> Range<u128> {
    let all = numbers(pool);
    if pool.addr().is_ipv6() || pool.prefix_len() >= 31 {
        return all;
    }
    all.start + 2..all.end - 1
}

/// The numbers of all addresses in a prefix.
fn numbers(prefix: IpNet) -> Range<u128> {
    number_of(prefix.network())..number_of(prefix.broadcast()) + 1
}

fn number_of(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()),
        IpAddr::V6(address) => FIRST_IPV6 + (address.to_bits() >> 64),
    }
}

fn address_of(number: u128) -> IpNet {
    match number.checked_sub(FIRST_IPV6) {
        Some(number) => IpNet::new_assert(Ipv6Addr::from_bits(number << 64).into(), 64),
        None => IpAddr::from(Ipv4Addr::from_bits(number as u32)).into(),
    }
}
