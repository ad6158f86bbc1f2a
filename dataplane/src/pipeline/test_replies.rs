//! Taking in what comes back to the addresses from which the gateway sends its self-tests.

use std::{
    collections::BTreeSet,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use etherparse::{IpNumber, icmpv4, icmpv6};
use ipnet::IpNet;

use crate::ip::IpPacket;

/// How many of a pool's addresses are tried in the search for one that is free.
const MAX_CANDIDATES: u32 = 16;
/// The most answers that one round keeps, since any host can send to a routed address.
const MAX_ANSWERS: usize = 1024;

/// The addresses of a self-test's ping.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ping {
    pub source: IpAddr,
    pub destination: IpAddr,
}

/// The sources of the current round's self-tests, and the answers to them.
#[derive(Default)]
pub struct TestReplies {
    sources: BTreeSet<IpAddr>,
    answered: BTreeSet<Ping>,
}

impl TestReplies {
    /// Begins a round in which packets are sent from these addresses.
    pub fn expect(&mut self, sources: impl Iterator<Item = IpAddr>) {
        self.sources = sources.collect();
        self.answered.clear();
    }

    /// Takes a packet from a network, if it is for one of the sources. Returns whether it is.
    pub fn take_in(&mut self, bytes: &[u8]) -> bool {
        let Ok(packet) = IpPacket::parse(bytes) else {
            return false;
        };
        if !self.sources.contains(&packet.destination) {
            return false;
        }
        if let Some(destination) = pinged_address(&packet)
            && self.answered.len() < MAX_ANSWERS
        {
            self.answered.insert(Ping {
                source: packet.destination,
                destination,
            });
        }
        true
    }

    /// The pings that have been answered in this round.
    pub fn answered(&self) -> &BTreeSet<Ping> {
        &self.answered
    }
}

/// The addresses of a pool that a session is least likely to have, the best first.
///
/// The operator gives out neither of the first two addresses of an IPv4 pool. It gives out every
/// /64 of an IPv6 pool, beginning with the first.
pub fn candidate_sources(pool: IpNet) -> impl Iterator<Item = IpAddr> {
    let candidates = (0..MAX_CANDIDATES).map(move |index| match pool {
        // This order is 1, 0, 3, 2 and so on, since some routers refuse a network's own address.
        IpNet::V4(pool) => {
            IpAddr::from(Ipv4Addr::from_bits(pool.network().to_bits() | (index ^ 1)))
        }
        IpNet::V6(pool) => {
            let last_prefix = pool.broadcast().to_bits() >> 64;
            let prefix = last_prefix.wrapping_sub(index.into());
            IpAddr::from(Ipv6Addr::from_bits((prefix << 64) | 1))
        }
    });
    candidates.filter(move |address| pool.contains(address))
}

/// The destination of the test that a packet answers.
///
/// The answer is an Echo Reply, a Time Exceeded, or an error from the destination itself. Any other
/// error may have come from the gateway's own firewall.
fn pinged_address(packet: &IpPacket) -> Option<IpAddr> {
    let icmp_type = *packet.segment(packet.protocol)?.first()?;
    match (packet.protocol, icmp_type) {
        (IpNumber::ICMP, icmpv4::TYPE_ECHO_REPLY)
        | (IpNumber::IPV6_ICMP, icmpv6::TYPE_ECHO_REPLY) => Some(packet.source),
        (IpNumber::ICMP, icmpv4::TYPE_TIME_EXCEEDED)
        | (IpNumber::IPV6_ICMP, icmpv6::TYPE_TIME_EXCEEDED) => packet.quoted_destination(),
        _ if packet.quoted_destination() == Some(packet.source) => Some(packet.source),
        _ => None,
    }
}
