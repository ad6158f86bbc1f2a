//! Router advertisements (RFC 4861), from which a phone makes its IPv6 addresses.

use std::net::Ipv6Addr;

use baton_gtpu::Kind;
use etherparse::{IpNumber, PacketBuilder};
use ipnet::{IpNet, Ipv6Net};

use super::{
    DropReason, Outcome, Output, Pipeline, Verdict,
    inner::Inner,
    meter::Mark,
    session::{Hop, Session},
    tunnel::bare,
};

/// Seconds between unsolicited advertisements. Each is good for three times as long.
pub const INTERVAL: u16 = 6 * 3600;
const ROUTER: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

pub fn is_solicitation(inner: &Inner) -> bool {
    inner
        .segment(IpNumber::IPV6_ICMP)
        .is_some_and(|message| message.first() == Some(&133))
}

impl Pipeline {
    /// Needs no buffer: a hop that gets a tunnel advertises unasked. It is not usage.
    pub(super) fn advertise(&self, session: &Session, hop: &Hop, out: &mut Output) -> Verdict {
        let prefix = hop.leases.iter().find_map(|prefix| {
            if let IpNet::V6(prefix) = prefix {
                Some(prefix)
            } else {
                None
            }
        });
        let (prefix, tunnel) = prefix
            .zip(hop.downstream.as_ref().filter(|_| hop.first))
            .ok_or(DropReason::UnexpectedMessage)?;
        if session
            .policy
            .as_ref()
            .is_some_and(|policy| !policy.allows_address_management())
        {
            return Err(DropReason::DataOff);
        }
        let packet = advertisement(&prefix);
        tunnel.send(
            &bare(Kind::G_PDU, &packet),
            Some(&Inner::parse(&packet)?),
            Mark::default(),
            &self.limits,
            out,
        )?;
        Ok(Outcome::RouterAdvertised)
    }

    /// Advertises to a session's serving path, if it has a prefix and may hear of it.
    pub(super) fn advertise_unasked(&self, session: &Session, out: &mut Output) {
        if let Some(Ok(outcome)) = session
            .hops
            .iter()
            .find(|hop| hop.first)
            .map(|hop| self.advertise(session, hop, out))
        {
            out.record(Ok(outcome));
        }
    }
}

fn advertisement(prefix: &Ipv6Net) -> Vec<u8> {
    const AUTONOMOUS: u8 = 0x40;
    let [high, low] = (3 * INTERVAL).to_be_bytes();
    // No reachable time or retransmission timer; then the prefix, off link and valid for ever.
    let body = [
        &[0; 8][..],
        &[3, 4, prefix.prefix_len(), AUTONOMOUS],
        &[0xff; 8],
        &[0; 4],
        &prefix.network().octets(),
    ]
    .concat();
    let builder = PacketBuilder::ipv6(ROUTER.octets(), ALL_NODES.octets(), 255).icmpv6_raw(
        134,
        0,
        [64, 0, high, low],
    );
    let mut packet = Vec::new();
    builder
        .write(&mut packet, &body)
        .expect("it is a few dozen bytes");
    packet
}
