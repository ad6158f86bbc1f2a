//! Has a session's first gateway send a real packet, and follows it and its reply.
//!
//! Every gateway of the path is asked to watch for the packet before it is sent. Each then reports
//! what it has done with it, so a gateway that reports nothing has not got it.

use std::{collections::BTreeMap, net::IpAddr, time::Duration};

use anyhow::{Context, Result, bail};
use baton_crds::SessionStatus;
use baton_proto::{self as wire, finding};
use futures::{
    TryStreamExt,
    future::try_join_all,
    stream::{BoxStream, select_all},
};
use tokio::time::{Instant, timeout_at};

use super::{
    answer::Answer,
    gateways::Gateways,
    probe::{Direction, Probe, Protocol},
    report::Step,
    tracer::{MAX_STEPS, RoundTrip, encapsulate},
};
use crate::cluster::Cluster;

/// How much longer than the plugin the gateways watch, so that a late reply reaches no UE.
const LINGER: Duration = Duration::from_secs(5);
/// The longest wait for a reply.
pub const MAX_TIMEOUT: Duration =
    Duration::from_secs(wire::MAX_PROBE_SECONDS as u64 - LINGER.as_secs());

/// One gateway's reports about a probe.
type Findings = BoxStream<'static, Result<wire::Finding>>;

/// Sends probes in one session's name.
pub struct Prober<'a> {
    pub cluster: &'a Cluster,
    pub gateways: &'a Gateways,
    pub ue: &'a str,
    pub session: &'a SessionStatus,
    /// The address of the session's base station.
    pub station: IpAddr,
}

/// What has become of a probe.
pub struct Outcome {
    pub steps: RoundTrip,
    /// What has come back to Baton, if anything has.
    pub answer: Option<Answer>,
}

/// The first packet of one direction that each gateway has reported, by the gateway's name.
type Sightings = BTreeMap<String, wire::Sighting>;

impl Prober<'_> {
    /// Sends a probe's packet, and waits up to `timeout` for its reply.
    pub async fn send(&self, probe: &Probe, timeout: Duration) -> Result<Outcome> {
        let hops = &self.session.serving.hops;
        let (first, others) = hops.split_first().context("the session has no path")?;
        let first = &first.gateway.0;
        let request = self.question(&probe.packet(Direction::Request)?, timeout + LINGER)?;
        let watching = others
            .iter()
            .map(|hop| self.start(&hop.gateway.0, request.clone(), false));
        let mut streams = try_join_all(watching).await?;
        streams.push(self.start(first, request, true).await?);

        let deadline = Instant::now() + timeout;
        let mut findings = select_all(streams);
        let mut requests = Sightings::default();
        let mut replies = Sightings::default();
        while !self.is_over(first, &requests, &replies) {
            let Ok(next) = timeout_at(deadline, findings.try_next()).await else {
                break;
            };
            let finding = next?.context("the operator's answer was cut short")?;
            match finding.kind {
                Some(finding::Kind::Sighting(seen)) => {
                    let sightings = if seen.reply {
                        &mut replies
                    } else {
                        &mut requests
                    };
                    sightings.entry(finding.gateway).or_insert(seen);
                }
                Some(finding::Kind::Failure(why)) => bail!("{} has failed: {why}", finding.gateway),
                _ => {}
            }
        }

        // The server would otherwise repeat its SYN-ACK until some of them reach the UE.
        if probe.protocol == Protocol::Tcp {
            let reset = self.question(&probe.reset()?, Duration::from_secs(1))?;
            drop(self.start(first, reset, true).await?);
        }
        let mut outcome = Outcome {
            steps: RoundTrip {
                uplink: self.follow(first, &requests),
                reply: Vec::new(),
            },
            answer: None,
        };
        if let Some((gateway, seen)) = self.first_reply(&replies) {
            outcome.steps.reply = self.follow(gateway, &replies);
            let packet = seen.packet.as_ref();
            outcome.answer = packet.and_then(|packet| Answer::of(packet, probe.destination));
        }
        Ok(outcome)
    }

    /// The question that has a gateway watch for one of the UE's packets.
    fn question(&self, packet: &[u8], duration: Duration) -> Result<wire::Probe> {
        Ok(wire::Probe {
            session: format!("{}/{}", self.ue, self.session.name),
            packet: Some(encapsulate(
                self.station,
                self.session.serving.uplink,
                packet,
            )?),
            seconds: duration.as_secs_f64().ceil() as u32,
            ..Default::default()
        })
    }

    /// Asks a gateway to watch for a packet, or to send it too. Returns once it does.
    async fn start(&self, gateway: &str, probe: wire::Probe, send: bool) -> Result<Findings> {
        let probe = wire::Probe { send, ..probe };
        let mut findings = self.cluster.probe_gateway(gateway, probe).await?;
        let Some(first) = findings.try_next().await? else {
            bail!("{gateway} is too old for a live probe");
        };
        if let Some(finding::Kind::Failure(why)) = first.kind {
            bail!("{gateway} cannot carry the probe: {why}");
        }
        Ok(findings)
    }

    /// Whether no further report can change the outcome.
    fn is_over(&self, first_gateway: &str, requests: &Sightings, replies: &Sightings) -> bool {
        let uplink = self.follow(first_gateway, requests);
        let Some(exit) = uplink.last() else {
            return false;
        };
        if exit.is_missing() {
            return false;
        }
        if exit.dropped {
            return true;
        }
        let Some((gateway, seen)) = self.first_reply(replies) else {
            return false;
        };
        // The gateways' reports can overtake each other.
        let reply = self.follow(gateway, replies);
        !self.is_from_gateway(seen) && reply.last().is_some_and(|step| !step.is_missing())
    }

    /// The gateway at which a reply has entered Baton, with its report.
    fn first_reply<'a>(&self, replies: &'a Sightings) -> Option<(&'a String, &'a wire::Sighting)> {
        let mut hops = self.session.serving.hops.iter().rev();
        hops.find_map(|hop| replies.get_key_value(&hop.gateway.0))
    }

    /// Whether a reported packet has come from a gateway of the path.
    fn is_from_gateway(&self, seen: &wire::Sighting) -> bool {
        let sender = seen
            .packet
            .as_ref()
            .and_then(|packet| self.gateway_of(packet));
        sender.is_some()
    }

    /// The gateway of the path that a packet comes from or goes to.
    fn gateway_of(&self, packet: &wire::Packet) -> Option<&str> {
        let name = &self.gateways.at(wire::decode_address(&packet.peer)?)?.name;
        let mut hops = self.session.serving.hops.iter();
        hops.any(|hop| hop.gateway == *name).then_some(&name.0)
    }

    /// The steps of one direction's packet from a gateway on, as far as they have been reported.
    fn follow(&self, start: &str, sightings: &Sightings) -> Vec<Step> {
        let mut steps: Vec<Step> = Vec::new();
        let mut gateway = start;
        while steps.len() < MAX_STEPS {
            let Some(ruling) = sightings.get(gateway).and_then(|seen| seen.ruling.as_ref()) else {
                if let Some(previous) = steps.last() {
                    steps.push(Step::not_arrived(gateway, &previous.gateway));
                }
                break;
            };
            steps.push(Step::new(gateway, ruling));
            match ruling.sent.as_ref().and_then(|sent| self.gateway_of(sent)) {
                Some(next) => gateway = next,
                None => break,
            }
        }
        steps
    }
}
