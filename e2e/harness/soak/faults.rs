//! Each fault lasts a few seconds, and is then mended.

use std::thread::sleep;

use baton_crds::UserEquipment;
use baton_gtpu::{Endpoint, PORT, Teid, signalling};
use nix::sys::signal::Signal;

use super::*;
use crate::{eventually, traffic::udp_socket};

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    KillLeader,
    StopLeader,
    FreezeLeader,
    StopApi,
    KillGateway,
    KillGatewayForLong,
    DamageCheckpoint,
    UpgradeGateway,
    ReplaceGateway,
    ScaleDown,
    FreezeGateway,
    CutLink,
    CutControl,
    Drain,
    RestartStation,
    DeleteStation,
    FreezeEtcd,
    RestartGatewayAlone,
    DeletePool,
    DeleteDataNetwork,
    SpoilStation,
}

use Fault::*;

/// These may end a process, or every session.
pub const LETHAL: &[Fault] = &[
    KillLeader,
    StopLeader,
    FreezeLeader,
    StopApi,
    KillGateway,
    KillGatewayForLong,
    DamageCheckpoint,
    UpgradeGateway,
    ReplaceGateway,
    ScaleDown,
    FreezeEtcd,
    RestartGatewayAlone,
    DeletePool,
    DeleteDataNetwork,
];
pub const MILD: &[Fault] = &[
    FreezeGateway,
    CutLink,
    CutControl,
    Drain,
    RestartStation,
    DeleteStation,
    SpoilStation,
];

impl Fault {
    pub fn inject(self, lab: &mut Lab, random: &mut StdRng) -> Result<()> {
        // Not the office's, which has no sibling and few addresses to be replaced at.
        let (gateway, side) = (
            GATEWAYS[random.random_range(0..4)],
            random.random_range(0..2),
        );
        let (pool, spell) = (
            format!("gatewaypool/{}", &gateway[..4]),
            Duration::from_millis(random.random_range(500..4000)),
        );
        let leader = lab.leader(0)?;
        match self {
            KillLeader => lab.restart_operator_at(leader)?,
            StopLeader => drop(lab.operators[leader].terminate()?),
            FreezeLeader => {
                lab.operators[leader].signal(Signal::SIGSTOP)?;
                crate::wait_for(|| Ok(lab.leader(0)? != leader))?;
                lab.operators[leader].signal(Signal::SIGCONT)?;
                crate::wait_for(|| Ok(lab.operators[leader].exit().is_some()))?;
            }
            StopApi => lab.apiserver.without_api(|| {
                sleep(spell);
                Ok(())
            })?,
            FreezeEtcd => lab.apiserver.without_etcd(|| {
                sleep(spell);
                Ok(())
            })?,
            RestartGatewayAlone => {
                lab.operators
                    .iter_mut()
                    .for_each(|operator| operator.kill());
                lab.kill(gateway);
                lab.revive(gateway);
                eventually(|| lab.fetch(gateway, "/readyz"))?;
            }
            DeletePool | DeleteDataNetwork => {
                let object = if matches!(self, DeletePool) {
                    &pool
                } else {
                    "datanetwork/internet"
                };
                let stored: Value = lab
                    .apiserver
                    .kubectl(&format!("get {object} -o json"))?
                    .parse()?;
                lab.apiserver.kubectl(&format!("delete {object}"))?;
                sleep(spell);
                let (version, kind, name) = (
                    &stored["apiVersion"],
                    &stored["kind"],
                    &stored["metadata"]["name"],
                );
                let again = json!({"apiVersion": version, "kind": kind, "metadata": {"name": name}, "spec": stored["spec"]});
                lab.apply(&again.to_string())?;
            }
            SpoilStation => {
                let schema = "/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/system/enum";
                let widening =
                    json!([{"op": "replace", "path": schema, "value": ["EPS", "5GS", "6GS"]}]);
                lab.apiserver.kubectl(&format!(
                    "patch crd basestations.baton.dev --type=json -p {widening}"
                ))?;
                let set = |system| {
                    lab.patch(
                        &format!("basestation/{}", STATIONS[side].0),
                        json!({"spec": {"system": system}}),
                    )
                };
                eventually(|| set("6GS"))?;
                sleep(spell);
                set("EPS")?;
            }
            KillGateway | KillGatewayForLong | DamageCheckpoint => {
                lab.kill(gateway);
                match self {
                    KillGatewayForLong => sleep(spell + Duration::from_secs(3)),
                    DamageCheckpoint => {
                        std::fs::write(lab.checkpoint(gateway), random.random::<[u8; 32]>())?
                    }
                    _ => {}
                }
                lab.revive(gateway);
            }
            UpgradeGateway => drop(lab.process(gateway, |process| process.terminate())?),
            ReplaceGateway => lab.replace(gateway)?,
            ScaleDown | Drain => {
                let spec = if matches!(self, Drain) {
                    json!({"drain": [gateway]})
                } else {
                    json!({"replicas": 1})
                };
                lab.patch(&pool, json!({"spec": spec}))?;
                sleep(2 * spell);
                lab.patch(&pool, json!({"spec": {"drain": null, "replicas": 2}}))?;
            }
            FreezeGateway => {
                lab.signal(gateway, Signal::SIGSTOP)?;
                sleep(spell);
                lab.signal(gateway, Signal::SIGCONT)?;
            }
            CutLink | CutControl => {
                let packets = if matches!(self, CutLink) {
                    "ip daddr & 0.0.0.1 == 0.0.0.1 udp dport 2152"
                } else {
                    "ip protocol 6"
                };
                let _blockade = lab.block(gateway, packets)?;
                sleep(spell);
            }
            RestartStation => deny_tunnels(lab, STATIONS[side].1)?,
            DeleteStation => {
                lab.apiserver
                    .kubectl(&format!("delete basestation {}", STATIONS[side].0))?;
                sleep(spell);
                lab.apply(&station(side))?;
            }
        }
        for seat in 0..lab.operators.len() {
            if lab.operators[seat].exit().is_some() {
                lab.restart_operator_at(seat)?;
            }
        }
        GATEWAYS
            .iter()
            .try_for_each(|gateway| eventually(|| lab.fetch(gateway, "/readyz")).map(drop))
    }
}

/// Sends Error Indications for some of a base station's tunnels.
fn deny_tunnels(lab: &Lab, station: Ipv4Addr) -> Result<()> {
    let socket = udp_socket(&lab.host("spare"), (station, 0))?;
    let sessions = lab
        .apiserver
        .list::<UserEquipment>("default")?
        .into_iter()
        .flat_map(|ue| ue.status)
        .flat_map(|status| status.sessions);
    let tunnels =
        sessions.filter_map(|session| Some((session.serving.downlink?, session.serving.uplink)));
    for (downlink, uplink) in tunnels
        .filter(|(downlink, _)| downlink.address.0 == station)
        .step_by(10)
    {
        let mut indication = Vec::new();
        signalling::error_indication(
            Endpoint {
                address: station.into(),
                teid: Teid(downlink.teid.0),
            },
            PORT,
            &mut indication,
        );
        socket.send_to(&indication, (uplink.address.0, PORT))?;
    }
    Ok(())
}
