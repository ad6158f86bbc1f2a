//! What the pipeline has seen of the paths around it, for the gateway's self-tests.

use std::{collections::BTreeSet, net::IpAddr, time::Duration};

use baton_proto::Echo;
use ipnet::IpNet;

use super::{
    state::Pipeline,
    test_replies::{Ping, candidate_sources},
};

/// What the pipeline knows of one base station.
#[derive(Debug, PartialEq)]
#[non_exhaustive]
pub struct BaseStationEvidence {
    pub address: IpAddr,
    pub echo: Echo,
    /// How long ago the pipeline last had any GTP-U from that address. The fast path may have had
    /// some since.
    pub last_heard: Option<Duration>,
}

impl Pipeline {
    /// Begins a round of self-tests, and picks an address that no session has from each pool.
    ///
    /// Until the next round, what comes back to those addresses is not counted as traffic.
    pub fn begin_self_tests(&mut self, pools: &[IpNet]) -> Vec<Option<IpAddr>> {
        let mut sources = Vec::new();
        for pool in pools {
            let mut candidates = candidate_sources(*pool);
            sources.push(candidates.find(|source| self.sessions.by_address(*source).is_none()));
        }
        self.test_replies.expect(sources.iter().flatten().copied());
        sources
    }

    /// The pings that have been answered since [`Self::begin_self_tests`].
    pub fn answered_pings(&self) -> BTreeSet<Ping> {
        self.test_replies.answered().clone()
    }

    /// How many packets the fast path has punted that never reached the pipeline.
    pub fn lost_punts(&self) -> u64 {
        self.punt_order.lost()
    }

    /// The neighbouring gateways that answer small Echo Requests, and none as large as the MTU.
    pub fn neighbours_losing_large_packets(&self) -> Vec<IpAddr> {
        self.neighbours.losing_large_packets()
    }

    /// What is known of each base station in the configuration.
    pub fn base_stations(&self) -> Vec<BaseStationEvidence> {
        let now = self.meters.now();
        let mut stations = Vec::new();
        for (address, echo) in self.base_stations.results() {
            let heard = self.peers.last_heard(address);
            stations.push(BaseStationEvidence {
                address,
                echo,
                last_heard: heard.map(|time| now.saturating_duration_since(time)),
            });
        }
        stations
    }
}
