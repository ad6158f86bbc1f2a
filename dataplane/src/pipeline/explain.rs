//! Putting the rule behind a traced packet's verdict into words.

use std::net::IpAddr;

use baton_gtpu::Direction;

use super::{capture::Arrival, state::Pipeline};
use crate::{
    rules::{Access, Config, Session},
    verdict::{DropReason, Outcome, Verdict},
};

/// What an explanation may mention about a packet.
struct Facts<'a> {
    config: &'a Config,
    arrival: Arrival<'a>,
    source: IpAddr,
    destination: IpAddr,
    /// The address at the far end from the UE.
    remote: IpAddr,
    /// The access of the hop whose tunnel the packet came in.
    access: Option<&'a Access>,
}

impl Pipeline {
    /// The rule that gave a packet its verdict. There is none where the verdict says it all.
    pub(super) fn explain(&self, arrival: Arrival, verdict: Verdict) -> Option<String> {
        let packet = arrival.packet()?;
        let owner = arrival
            .message()
            .and_then(|message| self.sessions.by_teid(message.header.teid));
        let remote = match owner.map(|owner| owner.direction) {
            Some(Direction::Uplink) => packet.destination,
            _ => packet.source,
        };
        let facts = Facts {
            config: self.config.as_deref()?,
            arrival,
            source: packet.source,
            destination: packet.destination,
            remote,
            access: owner.map(|owner| &*owner.hop().access),
        };
        match verdict {
            Ok(outcome) => self.explain_outcome(&facts, outcome),
            Err(reason) => explain_drop(&facts, reason),
        }
    }

    /// Why a packet went where it did.
    fn explain_outcome(&self, facts: &Facts, outcome: Outcome) -> Option<String> {
        let remote = facts.remote;
        let destination = facts.destination;
        let text = match outcome {
            Outcome::RelayedUplink => match facts.access?.breakout {
                Some(_) => format!(
                    "{remote} is in no subnet of this local network, so it goes toward the anchor"
                ),
                None => "this hop sends all uplink toward the anchor".into(),
            },
            Outcome::ToSubnet => {
                let subnet = facts.config.subnet_by_address(remote)?;
                let egress = describe_egress(subnet.nat);
                format!("{} admits the UE; {egress}", subnet.scope())
            }
            Outcome::ToDataNetwork => explain_data_network(facts)?,
            Outcome::SentDownlink => {
                let id = &self.session_with_address(destination)?.id;
                format!("{destination} is the address of session {id}")
            }
            Outcome::ToPeerGateway => format!("another gateway anchors {destination}"),
            Outcome::DnsAnswered => "the name is a host's in a subnet that admits the UE".into(),
            Outcome::Buffered => {
                let sessions = self.concerned_sessions(facts.arrival);
                let session = sessions.by_destination.or(sessions.by_teid)?;
                if session.hops.first()?.is_idle {
                    "the UE is not connected, so downlink waits and it is paged".into()
                } else {
                    "the attachment has no tunnel for the session, so downlink waits".into()
                }
            }
            _ => return None,
        };
        Some(text)
    }

    /// A session that has an address at any hop, even a relay's, which the table does not index.
    fn session_with_address(&self, address: IpAddr) -> Option<&Session> {
        let found = self.sessions.iter().find(|session| {
            let mut hops = session.hops.iter();
            hops.any(|hop| hop.addresses.contains(address))
        });
        Some(found?)
    }
}

/// Why a packet left for the data network, with any `allow` entry that covers its destination.
fn explain_data_network(facts: &Facts) -> Option<String> {
    let network = facts.config.data_network(&facts.access?.data_network)?;
    let covering = network
        .allow
        .iter()
        .filter(|prefix| prefix.contains(&facts.remote));
    let allows = match covering.max() {
        Some(prefix) => format!(" allows {prefix} and"),
        None => String::new(),
    };
    let name = &network.name;
    let egress = describe_egress(network.nat);
    Some(format!(
        "DataNetwork {name}{allows} meets the session here; {egress}"
    ))
}

/// Why a packet was dropped.
fn explain_drop(facts: &Facts, reason: DropReason) -> Option<String> {
    let remote = facts.remote;
    let text = match reason {
        DropReason::SubnetForbidden => match facts.config.subnet_by_address(remote) {
            Some(subnet) => {
                let subnet = subnet.scope();
                format!("{remote} is in {subnet}, which does not admit the UE here and now")
            }
            None => "this gateway is not the session's anchor".into(),
        },
        DropReason::ClosedDestination => {
            let whose = if facts.config.is_infrastructure(remote) {
                "the cluster's, a gateway's, a base station's or another pool's subnet's"
            } else {
                "the gateway's own or reserved"
            };
            format!("{remote} is {whose}, and no egress.allow entry is specific enough to open it")
        }
        DropReason::UeToUe => format!(
            "{remote} is among UEs' addresses, and only ueToUe in a shared DataNetwork opens those"
        ),
        DropReason::DataOff => "the UE's data is off, and no exemption matches".into(),
        DropReason::RateLimited => "the session is at its maxBitRate".into(),
        DropReason::NoUpstream => "the foreign anchor's uplink endpoint is not known yet".into(),
        DropReason::NoSession => format!("no session here has the address {}", facts.destination),
        DropReason::SpoofedSource => format!("{} is not the session's address", facts.source),
        DropReason::UnknownTeid => {
            let teid = facts.arrival.message()?.header.teid;
            format!("no tunnel here has TEID {teid}")
        }
        DropReason::UnknownPeer => {
            let peer = facts.arrival.peer?;
            format!("{peer} is no base station or gateway that it knows")
        }
        _ => return None,
    };
    Some(text)
}

/// How uplink leaves for a network.
fn describe_egress(has_nat: bool) -> &'static str {
    if has_nat {
        "egress is by NAT"
    } else {
        "egress is routed"
    }
}
