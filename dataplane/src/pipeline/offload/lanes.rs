//! A session's hops, as the fast path reads them.

use baton_gtpu::Direction;

use crate::layout::{ForwardingEntry, ForwardingFlags, ForwardingKey, FramingCode, pad_address};
use crate::pipeline::{
    meter::Meters,
    session::{Hop, Session},
    tunnel::Framing,
};

/// One for each TEID and each address. A session that the fast path has no room for has none.
pub fn of<'a>(
    session: Option<&'a Session>,
    meters: &Meters,
) -> impl Iterator<Item = (ForwardingKey, ForwardingEntry)> + use<'a> {
    session
        .filter(|session| meters.is_shared(session.slot))
        .into_iter()
        .flat_map(|session| {
            let tunnels = session.tunnels().map(|(teid, hop, direction)| {
                (
                    ForwardingKey::tunnel(teid),
                    lane(session, &session.hops[hop], direction),
                )
            });
            // While several hops meet networks, what the first does not take comes up.
            let entry = session.hops.iter().find(|hop| hop.access.meets_network());
            let addresses = entry.into_iter().flat_map(|hop| {
                hop.leases.iter().map(|lease| {
                    (
                        ForwardingKey::address(lease.addr()),
                        lane(session, hop, Direction::Downlink),
                    )
                })
            });
            tunnels.chain(addresses)
        })
}

fn lane(session: &Session, hop: &Hop, direction: Direction) -> ForwardingEntry {
    let is_uplink = direction == Direction::Uplink;
    let (tunnel, policy) = (
        if is_uplink {
            hop.upstream
        } else {
            hop.downstream
        },
        session.policy.as_ref(),
    );
    let learns_names = policy.is_some_and(|policy| !policy.exemptions.dns_names.is_empty());
    let flags = [
        (ForwardingFlags::UPLINK, is_uplink),
        (ForwardingFlags::FIRST_HOP, hop.first),
        (ForwardingFlags::LAST_HOP, hop.last),
        (
            ForwardingFlags::TUNNEL_V4,
            tunnel.is_some_and(|tunnel| tunnel.to.address.is_ipv4()),
        ),
        (
            ForwardingFlags::TUNNEL_V6,
            tunnel.is_some_and(|tunnel| tunnel.to.address.is_ipv6()),
        ),
        (ForwardingFlags::UE_V4, hop.leases.v4.is_some()),
        (ForwardingFlags::UE_V6, hop.leases.v6.is_some()),
        (
            ForwardingFlags::PUNT_DNS,
            hop.access.breakout.is_some() && (is_uplink || learns_names),
        ),
        (
            ForwardingFlags::PUNT_ALL,
            is_uplink
                && hop.divides_traffic()
                && policy.is_some_and(|policy| policy.shares_names()),
        ),
    ];
    let (framing, qfi) = match tunnel.map_or(Framing::Transparent, |tunnel| tunnel.framing) {
        Framing::Transparent => (FramingCode::Transparent, 0),
        Framing::Eps => (FramingCode::Eps, 0),
        Framing::FiveGs(container) => (FramingCode::FiveGs, container.qfi()),
    };
    ForwardingEntry {
        peer: tunnel
            .map(|tunnel| pad_address(tunnel.to.address))
            .unwrap_or_default(),
        ue_v6: hop.leases.v6.unwrap_or_default(),
        rate: policy.map_or(0, |policy| policy.prices[direction as usize].0),
        ue_v4: hop
            .leases
            .v4
            .map(|address| address.octets())
            .unwrap_or_default(),
        teid: tunnel.map_or(0, |tunnel| tunnel.to.teid.0).to_be_bytes(),
        counters_index: 2 * session.slot.0 + direction as u32,
        access_id: if hop.access.meets_network() {
            hop.access.id()
        } else {
            0
        },
        filter_id: policy
            .filter(|policy| policy.inspects())
            .map_or(0, |policy| policy.id()),
        flags: flags
            .into_iter()
            .filter_map(|(flag, is_set)| is_set.then_some(flag))
            .sum(),
        framing: framing as u8,
        qfi,
    }
}
