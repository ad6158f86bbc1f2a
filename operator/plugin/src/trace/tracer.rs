//! Follows a packet from gateway to gateway, by asking each what it would do with it.

use std::net::IpAddr;

use anyhow::{Context, Result, bail};
use baton_crds::{Endpoint, Hop, MAX_PATH, Role, SessionStatus};
use baton_gtpu::{Header, Teid};
use baton_proto::{self as wire, finding, question};

use super::{
    gateways::Gateways,
    probe::{Direction, Probe},
    report::{Step, Verdict},
};
use crate::cluster::Cluster;

/// The most gateways that one packet can cross without a loop. Traffic between UEs crosses two
/// paths, and the way between their anchors.
pub const MAX_STEPS: usize = 3 * MAX_PATH;

/// Asks a control domain's gateways about packets.
pub struct Tracer<'a> {
    cluster: &'a Cluster,
    gateways: &'a Gateways,
}

/// The steps of a packet and of its reply.
pub struct RoundTrip {
    pub uplink: Vec<Step>,
    /// The reply's steps. There are none if no reply would come.
    pub reply: Vec<Step>,
}

/// A packet as it arrives at a gateway.
struct Arrival {
    gateway: String,
    packet: wire::Packet,
}

/// One packet's way through the gateways.
struct Leg {
    steps: Vec<Step>,
    /// The GTP-U peer to which the last gateway would send the packet: a base station, or a gateway
    /// of another control domain.
    exit_peer: Option<IpAddr>,
}

/// One gateway's answer about one packet.
struct Answer {
    step: Step,
    /// What the gateway would send on.
    sent: Option<wire::Packet>,
}

impl<'a> Tracer<'a> {
    pub fn new(cluster: &'a Cluster, gateways: &'a Gateways) -> Self {
        Self { cluster, gateways }
    }

    /// Traces a probe's packet from the base station at `station`, and then its reply.
    pub async fn trace_round_trip(
        &self,
        session: &SessionStatus,
        station: IpAddr,
        probe: &Probe,
    ) -> Result<RoundTrip> {
        let path = &session.serving;
        let (Some(first_hop), Some(last_hop)) = (path.hops.first(), path.hops.last()) else {
            bail!("the session has no path");
        };
        let request = Arrival {
            gateway: first_hop.gateway.0.clone(),
            packet: encapsulate(station, path.uplink, &probe.packet(Direction::Request)?)?,
        };
        let uplink = self.trace_leg(request).await?;

        let mut reply_steps = Vec::new();
        let reply = probe.packet(Direction::Reply)?;
        if let Some(arrival) = reply_arrival(session, last_hop, &uplink, reply)?
            && !Step::any_provisional(&uplink.steps)
        {
            reply_steps = self.trace_leg(arrival).await?.steps;
        }
        Ok(RoundTrip {
            uplink: uplink.steps,
            reply: reply_steps,
        })
    }

    /// Follows a packet until it is dropped, is buffered or leaves the domain's gateways.
    async fn trace_leg(&self, mut arrival: Arrival) -> Result<Leg> {
        let mut leg = Leg {
            steps: Vec::new(),
            exit_peer: None,
        };
        for _ in 0..MAX_STEPS {
            let answer = self.ask(&arrival.gateway, arrival.packet).await?;
            leg.steps.push(answer.step);
            let Some(sent) = answer.sent else {
                return Ok(leg);
            };
            // A packet with no peer is a plain one, which leaves for a network.
            let Some(peer) = wire::decode_address(&sent.peer) else {
                return Ok(leg);
            };
            let Some(next) = self.gateways.at(peer) else {
                leg.exit_peer = Some(peer);
                return Ok(leg);
            };
            let sender = self.gateways.named(&arrival.gateway);
            let sender = sender.and_then(|sender| sender.address);
            let sender = sender.context("a gateway has no address")?;
            arrival = Arrival {
                gateway: next.name.0.clone(),
                packet: wire::Packet {
                    peer: wire::encode_address(sender.0),
                    bytes: sent.bytes,
                },
            };
        }
        bail!("the packet goes round in a circle")
    }

    /// Asks one gateway what it would do with a packet.
    async fn ask(&self, gateway: &str, packet: wire::Packet) -> Result<Answer> {
        let question = question::Kind::Trace(wire::Trace {
            packet: Some(packet),
        });
        match self.cluster.ask_gateway(gateway, question).await? {
            Some(finding::Kind::Ruling(ruling)) => Ok(Answer {
                step: Step::new(gateway, &ruling),
                sent: ruling.sent,
            }),
            Some(finding::Kind::Failure(why)) => Ok(Answer {
                step: Step::unanswered(gateway, why),
                sent: None,
            }),
            _ => bail!("{gateway} gave no verdict"),
        }
    }
}

/// Works out where and in what form a reply would reach Baton, from where the request has left.
fn reply_arrival(
    session: &SessionStatus,
    last_hop: &Hop,
    uplink: &Leg,
    reply: Vec<u8>,
) -> Result<Option<Arrival>> {
    let Some(exit) = uplink.steps.last() else {
        return Ok(None);
    };
    let arrival = match exit.verdict {
        Verdict::ToSubnet => Arrival {
            gateway: exit.gateway.clone(),
            packet: plain_packet(reply),
        },
        // The reply goes to the anchor, even if a split uplink has left at an earlier gateway.
        Verdict::ToDataNetwork if last_hop.role == Role::Anchor => Arrival {
            gateway: last_hop.gateway.0.clone(),
            packet: plain_packet(reply),
        },
        // The request has gone to a foreign anchor, which sends the reply through a tunnel.
        Verdict::RelayedUplink => {
            let (Some(anchor), Some(endpoint)) = (uplink.exit_peer, session.core_downlink) else {
                return Ok(None);
            };
            Arrival {
                gateway: last_hop.gateway.0.clone(),
                packet: encapsulate(anchor, endpoint, &reply)?,
            }
        }
        _ => return Ok(None),
    };
    Ok(Some(arrival))
}

/// An IP packet as it comes from a network, outside any tunnel.
fn plain_packet(bytes: Vec<u8>) -> wire::Packet {
    wire::Packet {
        bytes,
        ..Default::default()
    }
}

/// An IP packet in the G-PDU that `sender` would send to a tunnel's endpoint.
pub fn encapsulate(sender: IpAddr, endpoint: Endpoint, packet: &[u8]) -> Result<wire::Packet> {
    let header = Header::new(baton_gtpu::Kind::G_PDU, Teid(endpoint.teid.0));
    let mut bytes = Vec::new();
    header.encode([], packet, &mut bytes)?;
    Ok(wire::Packet {
        peer: wire::encode_address(sender),
        bytes,
    })
}
