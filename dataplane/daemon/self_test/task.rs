//! Runs a round of self-tests every two seconds, and publishes what they find.

use std::{net::IpAddr, time::Duration};

use anyhow::Result;
use baton_gateway::{pipeline::Pipeline, self_test::Target};
use baton_proto as wire;
use rtnetlink::Handle;
use tokio::sync::watch;

use super::{base_stations::BaseStationReports, egress::EgressTests, tunnels::TunnelLosses};
use crate::{
    ebpf::Injector,
    io::WorkerHandle,
    kernel::witness::{Counts, TunnelSources, Witness},
};

/// The length of a round, which is also how long its packets have to come back.
const ROUND: Duration = Duration::from_secs(2);

/// What is to be tested, and through which engine.
#[derive(Clone)]
pub struct Setup {
    pub targets: Vec<Target>,
    pub tunnels: TunnelSources,
    /// The way into the fast path. Without one, packets enter as the pipeline's do.
    pub injector: Option<Injector>,
}

/// The results of the rounds so far.
#[derive(Clone, Default, PartialEq)]
pub struct Findings {
    pub faults: Vec<wire::Fault>,
    /// Why the tests cannot be run.
    pub warning: Option<String>,
    /// The neighbouring gateways that answer small Echo Requests and no large ones.
    pub losing_large_packets: Vec<IpAddr>,
    pub base_stations: Vec<wire::BaseStationHealth>,
}

/// The task that runs the tests.
pub struct SelfTests {
    worker: WorkerHandle,
    tun_index: u32,
    witness: Witness,
    /// The witness's counts at the end of the last round.
    counts: Counts,
    egress: EgressTests,
    tunnels: TunnelLosses,
    base_stations: BaseStationReports,
}

impl SelfTests {
    pub fn new(worker: WorkerHandle, netlink: Handle, tun_index: u32) -> Self {
        Self {
            egress: EgressTests::new(worker.clone(), netlink, tun_index),
            worker,
            tun_index,
            witness: Witness::default(),
            counts: Counts::default(),
            tunnels: TunnelLosses::default(),
            base_stations: BaseStationReports::default(),
        }
    }

    /// Tests for ever. While there is no setup, only what the engines see by themselves is reported.
    pub async fn run(
        mut self,
        setups: watch::Receiver<Option<Setup>>,
        findings: watch::Sender<Findings>,
    ) -> Result<()> {
        loop {
            let end_of_round = tokio::time::sleep(ROUND);
            let setup = setups.borrow().clone();
            let mut warning = None;
            match setup {
                Some(setup) => {
                    if let Err(error) = self.run_round(&setup).await {
                        warning = Some(format!("cannot test its paths: {error:#}"));
                    }
                }
                None => self.egress.keep_only(&[]),
            }
            end_of_round.await;

            let found = self.collect_findings(warning).await?;
            if found != *findings.borrow() {
                findings.send_replace(found);
            }
        }
    }

    /// Sends one round's packets, waits for them, and takes in the results.
    async fn run_round(&mut self, setup: &Setup) -> Result<()> {
        self.egress.keep_only(&setup.targets);
        let witness = &mut self.witness;
        if witness
            .prepare(&setup.targets, &setup.tunnels, self.tun_index)
            .await?
        {
            self.counts = Counts::default();
            self.tunnels.restart_witness();
        }
        let sent = self
            .egress
            .send(&setup.targets, setup.injector.as_ref())
            .await?;
        tokio::time::sleep(ROUND).await;

        // A round in which the witness has been tampered with proves nothing.
        if let Some(counts) = self.witness.read().await {
            self.egress.judge(sent, &self.counts, &counts).await?;
            self.tunnels.record_witness(&counts);
            self.counts = counts;
        }
        Ok(())
    }

    /// Gathers the tests' results, and what the forwarding thread has seen.
    async fn collect_findings(&mut self, warning: Option<String>) -> Result<Findings> {
        let worker = &self.worker;
        self.tunnels.record_engines(worker).await?;
        let egress_faults = self.egress.faults();
        let mut faults = self.tunnels.faults(!egress_faults.is_empty());
        faults.extend(egress_faults);
        Ok(Findings {
            faults,
            warning,
            losing_large_packets: worker
                .inspect(Pipeline::neighbours_losing_large_packets)
                .await?,
            base_stations: self.base_stations.update(&worker.base_stations().await?),
        })
    }
}
