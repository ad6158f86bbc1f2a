//! Decides which gateways are down from their reports of each other's GTP-U echo responses.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use baton_crds::GatewayName;

use super::inputs::HealthInputs;
use crate::{
    outbox::Outbox,
    topology::{Gateway, Pool, Pools},
};

/// One gateway's probing of one neighbour.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Probe<'a> {
    reporter: &'a GatewayName,
    peer: &'a GatewayName,
}

/// What the connected gateways say of their neighbours.
#[derive(Default)]
pub struct EchoReports<'a> {
    /// The probes that go unanswered.
    failures: BTreeSet<Probe<'a>>,
    /// The gateways that some neighbour does not hear.
    suspected: BTreeSet<&'a GatewayName>,
    /// The gateways that report a failure. A gateway that is cut off does, and a dead one does not,
    /// unless it had already done so when it died.
    reporting_failures: BTreeSet<&'a GatewayName>,
    /// The gateways that a credible reporter hears.
    confirmed_alive: BTreeSet<&'a GatewayName>,
}

impl<'a> EchoReports<'a> {
    /// Gathers the latest report of every gateway that has a stream.
    pub fn collect(pools: &'a Pools, inputs: HealthInputs) -> Self {
        let mut reports = Self::default();
        let mut answered = Vec::new();
        for reporter in pools.gateways() {
            let outbox = inputs.outboxes.get(&reporter.name);
            if !outbox.is_some_and(Outbox::is_connected) {
                continue;
            }
            let Some(hello) = inputs.observed.gateways.get(&reporter.name) else {
                continue;
            };
            let unreachable = decode_addresses(&hello.health.unreachable);
            let heard = decode_addresses(&hello.health.heard);
            for (address, peer) in pools.neighbours(reporter) {
                let probe = Probe {
                    reporter: &reporter.name,
                    peer: &peer.name,
                };
                if unreachable.contains(&address) {
                    reports.add_failure(probe);
                }
                if heard.contains(&address) {
                    answered.push(probe);
                }
            }
        }
        // Who is credible is known only once all failures are in.
        for probe in answered {
            if reports.is_credible(probe) {
                reports.confirmed_alive.insert(probe.peer);
            }
        }
        reports
    }

    fn add_failure(&mut self, probe: Probe<'a>) {
        self.failures.insert(probe);
        self.suspected.insert(probe.peer);
        self.reporting_failures.insert(probe.reporter);
    }

    /// Whether a report of an answered probe proves the peer alive.
    ///
    /// A gateway that dies with its node leaves its stream open, with a last report that hears
    /// everyone. Two such gateways would confirm each other. So the word of a suspected reporter
    /// counts only if it reports a failure too, and the peer is not one that suspects it.
    ///
    /// A stale report can still mislead, if its dead reporter had already reported a failure, or if
    /// no live gateway probes that reporter. That ends when gRPC's keepalive closes the stream.
    fn is_credible(&self, answered: Probe) -> bool {
        if !self.suspected.contains(answered.reporter) {
            return true;
        }
        let reverse = Probe {
            reporter: answered.peer,
            peer: answered.reporter,
        };
        self.reporting_failures.contains(answered.reporter) && !self.failures.contains(&reverse)
    }

    /// Whether a gateway is to be treated as dead.
    pub fn is_down(&self, pool: &Pool, gateway: &Gateway, was_down: bool) -> bool {
        let name = &gateway.name;
        if self.confirmed_alive.contains(name) {
            return false;
        }
        if !self.suspected.contains(name) {
            // Nobody says anything of it, as just after the operator has started. A gateway that
            // was down stays so until it connects.
            return was_down && !gateway.ready;
        }
        if !self.reporting_failures.contains(name) {
            return true;
        }
        // The gateway runs, but is cut off from all neighbours. It can still serve its own area,
        // which is better than nothing unless a sibling is in touch with the rest.
        let mut siblings = pool.gateways.iter();
        siblings.any(|sibling| self.confirmed_alive.contains(&sibling.name))
    }

    /// For each gateway, the neighbours that it does not hear or that do not hear it.
    pub fn cuts(&self) -> BTreeMap<GatewayName, BTreeSet<GatewayName>> {
        let mut cuts: BTreeMap<GatewayName, BTreeSet<GatewayName>> = BTreeMap::new();
        for Probe { reporter, peer } in self.failures.iter().copied() {
            for (one, other) in [(reporter, peer), (peer, reporter)] {
                cuts.entry(one.clone()).or_default().insert(other.clone());
            }
        }
        cuts
    }
}

fn decode_addresses(encoded: &[Vec<u8>]) -> BTreeSet<IpAddr> {
    encoded
        .iter()
        .filter_map(|bytes| baton_proto::decode_address(bytes))
        .collect()
}
