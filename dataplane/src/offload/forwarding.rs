//! Turning a session's hops into the fast path's forwarding entries.

use baton_gtpu::Direction;

use crate::{
    layout::{ForwardingEntry, ForwardingFlags, ForwardingKey, FramingCode, pad_address},
    rules::{Framing, Hop, Policy, Session, Tunnel},
};

/// A session's entries: one for each TEID, and one for each address that networks send to.
pub fn entries(session: &Session) -> impl Iterator<Item = (ForwardingKey, ForwardingEntry)> {
    let by_teid = session.local_teids().map(|local| {
        let hop = &session.hops[local.hop_index];
        let key = ForwardingKey::tunnel(local.teid);
        (key, entry(session, hop, local.direction))
    });
    // An address has one entry. While several hops meet networks, it is the first one's, and
    // whatever that hop does not accept is punted.
    let network_hops = session.hops.iter().filter(|hop| hop.access.meets_network());
    let by_address = network_hops.take(1).flat_map(move |hop| {
        hop.addresses.prefixes().map(move |prefix| {
            let key = ForwardingKey::address(prefix.addr());
            (key, entry(session, hop, Direction::Downlink))
        })
    });
    by_teid.chain(by_address)
}

/// Whether any key that both versions of a session have gets a different entry.
pub fn any_entry_differs(old: &Session, new: &Session) -> bool {
    for (old_key, old_entry) in entries(old) {
        if entries(new).any(|(key, entry)| key == old_key && entry != old_entry) {
            return true;
        }
    }
    false
}

/// The entry for one direction of a hop.
fn entry(session: &Session, hop: &Hop, direction: Direction) -> ForwardingEntry {
    let mut entry = ForwardingEntry {
        rate: session.rate(direction).0,
        counters_index: 2 * session.slot.0 + direction as u32,
        flags: hop_flags(session, hop, direction),
        ..ForwardingEntry::default()
    };
    if let Some(address) = hop.addresses.v4 {
        entry.ue_v4 = address.octets();
        entry.flags |= ForwardingFlags::UE_V4;
    }
    if let Some(prefix) = hop.addresses.v6 {
        entry.ue_v6 = prefix;
        entry.flags |= ForwardingFlags::UE_V6;
    }
    let outgoing = match direction {
        Direction::Uplink => &hop.upstream,
        Direction::Downlink => &hop.downstream,
    };
    if let Some(tunnel) = outgoing {
        set_tunnel(&mut entry, tunnel);
    }
    if hop.access.meets_network() {
        entry.access_id = hop.access.id();
    }
    if let Some(policy) = &session.policy
        && policy.needs_inspection()
    {
        entry.filter_id = policy.id();
    }
    entry
}

/// The flags that tell a hop's place in its path, and what it must punt.
fn hop_flags(session: &Session, hop: &Hop, direction: Direction) -> u16 {
    let is_uplink = direction == Direction::Uplink;
    let mut flags = 0;
    if is_uplink {
        flags |= ForwardingFlags::UPLINK;
    }
    if hop.is_first {
        flags |= ForwardingFlags::FIRST_HOP;
    }
    if hop.is_last {
        flags |= ForwardingFlags::LAST_HOP;
    }
    // A local gateway answers queries for its subnets' hosts, and may learn from other answers.
    if hop.access.breakout.is_some() && (is_uplink || session.has_policy_that(Policy::snoops_dns)) {
        flags |= ForwardingFlags::PUNT_DNS;
    }
    // Only the pipeline knows which destinations to tell the next gateway about.
    if is_uplink
        && hop.splits_traffic()
        && session.has_policy_that(Policy::shares_resolved_addresses)
    {
        flags |= ForwardingFlags::PUNT_ALL;
    }
    flags
}

/// Fills in an entry's outgoing tunnel.
fn set_tunnel(entry: &mut ForwardingEntry, tunnel: &Tunnel) {
    entry.peer = pad_address(tunnel.to.address);
    entry.teid = tunnel.to.teid.0.to_be_bytes();
    entry.flags |= if tunnel.to.address.is_ipv4() {
        ForwardingFlags::TUNNEL_V4
    } else {
        ForwardingFlags::TUNNEL_V6
    };
    match tunnel.framing {
        Framing::Transparent => entry.framing = FramingCode::Transparent as u8,
        Framing::Eps => entry.framing = FramingCode::Eps as u8,
        Framing::FiveGs(container) => {
            entry.framing = FramingCode::FiveGs as u8;
            entry.qfi = container.qfi();
        }
    }
}
