//! The soak's faults. Each lasts a few seconds, and is mended before the next begins.

use std::{net::Ipv4Addr, thread::sleep, time::Duration};

use anyhow::Result;
use baton_gtpu::{Endpoint, PORT, Teid, signalling};
use nix::sys::signal::Signal;
use rand::{RngExt, rngs::StdRng};
use serde_json::{Value, json};

use super::scenario::{GATEWAYS, STATIONS, Station, serving_paths};
use crate::{eventually, lab::Lab, traffic::udp_socket, wait_for};

/// The time that is added to an outage so that the operator fails the gateway's sessions over.
const FAILOVER_MARGIN: Duration = Duration::from_secs(3);
/// The nftables match for GTP-U to odd addresses, which is to some of a gateway's peers.
const GTPU_TO_SOME_PEERS: &str = "ip daddr & 0.0.0.1 == 0.0.0.1 udp dport 2152";
/// The nftables match for TCP, which is a gateway's control stream.
const CONTROL_STREAM: &str = "ip protocol 6";

/// A kind of fault.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// The leading operator is killed.
    KillLeader,
    /// The leading operator is asked to stop.
    StopLeader,
    /// The leading operator is frozen until the standby has taken over.
    FreezeLeader,
    /// The API server and etcd are killed.
    StopApi,
    /// A gateway is killed, and started again at once.
    KillGateway,
    /// A gateway is killed, and stays away for longer than the operator waits for it.
    KillGatewayForLong,
    /// A gateway is killed, and its checkpoint is overwritten with random bytes.
    DamageCheckpoint,
    /// A gateway is asked to stop, as in an upgrade.
    UpgradeGateway,
    /// A gateway's pod is replaced, so that it has a new address and no checkpoint.
    ReplaceGateway,
    /// A pool is scaled down to one gateway.
    ScaleDown,
    /// A gateway's process is frozen.
    FreezeGateway,
    /// A gateway's GTP-U to some of its peers is dropped.
    CutLink,
    /// A gateway's control stream is dropped.
    CutControl,
    /// A gateway is drained.
    Drain,
    /// A base station loses some of its tunnels, as in a restart.
    RestartStation,
    /// A BaseStation object is deleted.
    DeleteStation,
    /// etcd is frozen.
    FreezeEtcd,
    /// A gateway restarts while no operator runs.
    RestartGatewayAlone,
    /// A GatewayPool object is deleted.
    DeletePool,
    /// The DataNetwork object is deleted.
    DeleteDataNetwork,
    /// A BaseStation object gets a value that the operator cannot decode.
    SpoilStation,
}

/// The faults that may end a process, or every session.
pub const DESTRUCTIVE_FAULTS: &[Fault] = &[
    Fault::KillLeader,
    Fault::StopLeader,
    Fault::FreezeLeader,
    Fault::StopApi,
    Fault::KillGateway,
    Fault::KillGatewayForLong,
    Fault::DamageCheckpoint,
    Fault::UpgradeGateway,
    Fault::ReplaceGateway,
    Fault::ScaleDown,
    Fault::FreezeEtcd,
    Fault::RestartGatewayAlone,
    Fault::DeletePool,
    Fault::DeleteDataNetwork,
];

/// The faults that every process survives.
pub const TRANSIENT_FAULTS: &[Fault] = &[
    Fault::FreezeGateway,
    Fault::CutLink,
    Fault::CutControl,
    Fault::Drain,
    Fault::RestartStation,
    Fault::DeleteStation,
    Fault::SpoilStation,
];

impl Fault {
    /// Injects this fault, mends it, and waits until every gateway is ready again.
    pub fn inject(self, lab: &mut Lab, random: &mut StdRng) -> Result<()> {
        // Every fault makes these three draws, whether it needs them or not. The office's gateway
        // is never drawn: it is alone in its pool, and has few addresses to be replaced at.
        let gateway = GATEWAYS[random.random_range(0..GATEWAYS.len() - 1)];
        let station = STATIONS[random.random_range(0..STATIONS.len())];
        let outage = Duration::from_millis(random.random_range(500..4000));
        let pool = pool_object(gateway);
        let leader = lab.leader(0)?;

        match self {
            Self::KillLeader => lab.restart_operator_at(leader)?,
            Self::StopLeader => {
                lab.operators[leader].terminate()?;
            }
            Self::FreezeLeader => freeze_until_replaced(lab, leader)?,
            Self::StopApi => lab.apiserver.without_api(|| pause(outage))?,
            Self::FreezeEtcd => lab.apiserver.without_etcd(|| pause(outage))?,

            Self::KillGateway => {
                lab.kill(gateway);
                lab.revive(gateway);
            }
            Self::KillGatewayForLong => {
                lab.kill(gateway);
                sleep(outage + FAILOVER_MARGIN);
                lab.revive(gateway);
            }
            Self::DamageCheckpoint => {
                lab.kill(gateway);
                std::fs::write(lab.checkpoint(gateway), random.random::<[u8; 32]>())?;
                lab.revive(gateway);
            }
            Self::RestartGatewayAlone => restart_without_operators(lab, gateway)?,
            Self::UpgradeGateway => {
                lab.process(gateway, |process| process.terminate())?;
            }
            Self::ReplaceGateway => lab.replace(gateway)?,
            Self::FreezeGateway => {
                lab.signal(gateway, Signal::SIGSTOP)?;
                sleep(outage);
                lab.signal(gateway, Signal::SIGCONT)?;
            }
            Self::CutLink => block_for(lab, gateway, GTPU_TO_SOME_PEERS, outage)?,
            Self::CutControl => block_for(lab, gateway, CONTROL_STREAM, outage)?,

            Self::ScaleDown => shrink_pool_for(lab, &pool, json!({"replicas": 1}), 2 * outage)?,
            Self::Drain => shrink_pool_for(lab, &pool, json!({"drain": [gateway]}), 2 * outage)?,
            Self::DeletePool => delete_for(lab, &pool, outage)?,
            Self::DeleteDataNetwork => delete_for(lab, "datanetwork/internet", outage)?,

            Self::RestartStation => send_error_indications(lab, station.address)?,
            Self::DeleteStation => {
                let arguments = format!("delete basestation {}", station.name);
                lab.apiserver.kubectl(&arguments)?;
                sleep(outage);
                lab.apply(&station.manifest())?;
            }
            Self::SpoilStation => make_undecodable_for(lab, station, outage)?,
        }
        recover(lab)
    }
}

/// Restarts each operator that has ended, and waits until every gateway is ready.
fn recover(lab: &mut Lab) -> Result<()> {
    for index in 0..lab.operators.len() {
        if lab.operators[index].exit_status().is_some() {
            lab.restart_operator_at(index)?;
        }
    }
    for gateway in GATEWAYS {
        eventually(|| lab.fetch(gateway, "/readyz"))?;
    }
    Ok(())
}

/// The name by which kubectl knows a gateway's pool.
fn pool_object(gateway: &str) -> String {
    let pool = gateway.split('-').next().unwrap_or(gateway);
    format!("gatewaypool/{pool}")
}

/// Sleeps, as the work that is done during an outage of the API server.
fn pause(duration: Duration) -> Result<()> {
    sleep(duration);
    Ok(())
}

/// Freezes the leader until another operator leads. When thawed, the old leader must exit.
fn freeze_until_replaced(lab: &mut Lab, leader: usize) -> Result<()> {
    lab.operators[leader].signal(Signal::SIGSTOP)?;
    wait_for(|| Ok(lab.leader(0)? != leader))?;
    lab.operators[leader].signal(Signal::SIGCONT)?;
    wait_for(|| Ok(lab.operators[leader].exit_status().is_some()))
}

/// Kills every operator and a gateway, and waits until the gateway is ready from its checkpoint.
fn restart_without_operators(lab: &mut Lab, gateway: &str) -> Result<()> {
    for operator in &mut lab.operators {
        operator.kill();
    }
    lab.kill(gateway);
    lab.revive(gateway);
    eventually(|| lab.fetch(gateway, "/readyz"))?;
    Ok(())
}

/// Drops a gateway's packets that fit an nftables match, for a while.
fn block_for(lab: &Lab, gateway: &str, nft_match: &str, duration: Duration) -> Result<()> {
    let _rule = lab.block(gateway, nft_match)?;
    sleep(duration);
    Ok(())
}

/// Patches a pool's spec so that it has one gateway to serve with, for a while.
fn shrink_pool_for(lab: &Lab, pool: &str, spec: Value, duration: Duration) -> Result<()> {
    lab.patch(pool, json!({"spec": spec}))?;
    sleep(duration);
    lab.patch(pool, json!({"spec": {"drain": null, "replicas": 2}}))
}

/// Deletes an object, and after a while creates it again with the same spec.
fn delete_for(lab: &Lab, object: &str, duration: Duration) -> Result<()> {
    let stored = lab.apiserver.kubectl(&format!("get {object} -o json"))?;
    let stored: Value = stored.parse()?;
    lab.apiserver.kubectl(&format!("delete {object}"))?;
    sleep(duration);
    let manifest = json!({
        "apiVersion": stored["apiVersion"],
        "kind": stored["kind"],
        "metadata": {"name": stored["metadata"]["name"]},
        "spec": stored["spec"],
    });
    lab.apply(&manifest.to_string())
}

/// Gives a BaseStation a radio system that the operator does not know, for a while.
fn make_undecodable_for(lab: &Lab, station: Station, duration: Duration) -> Result<()> {
    let schema_patch = json!([{
        "op": "replace",
        "path": "/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/system/enum",
        "value": ["EPS", "5GS", "6GS"],
    }]);
    lab.apiserver.kubectl(&format!(
        "patch crd basestations.baton.dev --type=json -p {schema_patch}"
    ))?;
    let object = format!("basestation/{}", station.name);
    // The API server takes a moment to validate with the new schema.
    eventually(|| lab.patch(&object, json!({"spec": {"system": "6GS"}})))?;
    sleep(duration);
    lab.patch(&object, json!({"spec": {"system": "EPS"}}))
}

/// Sends an Error Indication (TS 29.281 clause 7.3.1) for every tenth tunnel of a base station.
fn send_error_indications(lab: &Lab, station: Ipv4Addr) -> Result<()> {
    let socket = udp_socket(&lab.host("spare"), (station, 0))?;
    let paths = serving_paths(lab.apiserver.list("default")?);
    let tunnels = paths
        .iter()
        .filter_map(|path| Some((path.downlink?, path.uplink)))
        .filter(|(downlink, _)| downlink.address.0 == station);
    for (downlink, uplink) in tunnels.step_by(10) {
        let lost = Endpoint {
            address: station.into(),
            teid: Teid(downlink.teid.0),
        };
        let mut indication = Vec::new();
        signalling::error_indication(lost, PORT, &mut indication);
        socket.send_to(&indication, (uplink.address.0, PORT))?;
    }
    Ok(())
}
