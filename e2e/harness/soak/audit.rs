//! Checks that the objects' status, the gateways' rules and the kernel all agree.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use baton_crds::{Engine, GatewayPool, GatewayState, GatewayStatus, Path, UserEquipment};
use baton_gateway::checkpoint::Checkpoint;
use baton_gtpu::{Message, PORT};
use baton_proto::{self as wire, Encoding};
use serde_json::json;

use super::{
    forwarding_table,
    scenario::{STATIONS, serving_paths},
};
use crate::{
    eventually,
    lab::{INTERNET, Lab, engine},
    process::{self, inside},
    testbed::{g_pdu, udp},
    traffic::{DISCARD_PORT, receive_gtpu, udp_socket},
};

/// The routing table in which a gateway lists the prefixes for a routing daemon to announce.
const ANNOUNCED_TABLE: u32 = 2153;

/// The TEIDs on which a gateway receives for one hop.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct HopTeids {
    uplink: u32,
    /// The TEID for downlink. As on the wire, it is zero for a hop that has none.
    downlink: u32,
}

impl HopTeids {
    /// The TEIDs of the hop's one or two tunnels.
    fn tunnels(&self) -> impl Iterator<Item = u32> {
        let teids = [self.uplink, self.downlink];
        teids.into_iter().filter(|teid| *teid != 0)
    }
}

/// Waits until everything agrees, and then sends packets through every connected session.
pub fn run(lab: &Lab) -> Result<()> {
    let paths = eventually(|| {
        let ues = lab.apiserver.list::<UserEquipment>("default")?;
        if let Some(ue) = ues.iter().find(|ue| !ue.is_programmed()) {
            bail!("one is not Programmed: {}", json!(ue));
        }
        let paths = serving_paths(ues);
        for pool in lab.apiserver.list::<GatewayPool>("default")? {
            for gateway in pool.status.unwrap_or_default().gateways {
                check_gateway(lab, &gateway, &paths)?;
            }
        }
        Ok(paths)
    })?;
    check_nothing_is_allocated_twice(&paths)?;
    let connected = probe_sessions(lab, &paths)?;
    println!(
        "{} sessions agree, and {connected} of them are connected and carry packets",
        paths.len()
    );
    Ok(())
}

/// Checks that no two hops have the same TEID, and no two paths the same address.
fn check_nothing_is_allocated_twice(paths: &[Path]) -> Result<()> {
    let mut teids = BTreeSet::new();
    for hop in paths.iter().flat_map(|path| &path.hops) {
        ensure!(teids.insert(hop.uplink_teid), "a TEID is held twice");
        if let Some(teid) = hop.downlink_teid {
            ensure!(teids.insert(teid), "a TEID is held twice");
        }
    }
    let mut addresses = BTreeSet::new();
    for path in paths {
        ensure!(addresses.insert(path.ipv4), "an address is held twice");
    }
    Ok(())
}

/// Checks that a gateway is healthy, and holds just the hops that the UEs' status gives it.
fn check_gateway(lab: &Lab, gateway: &GatewayStatus, paths: &[Path]) -> Result<()> {
    let name = gateway.name.0.as_str();
    ensure!(
        gateway.ready && gateway.state == GatewayState::Serving,
        "{gateway:?}"
    );

    let hops = hops_in_status(gateway, paths);
    let stored_hops = hops_in_checkpoint(lab, name)?;
    ensure!(
        stored_hops == hops,
        "{name}'s checkpoint and status differ in {:?}",
        stored_hops.symmetric_difference(&hops).next()
    );
    let tunnels = hops.iter().flat_map(HopTeids::tunnels).count() as u64;
    ensure!(
        lab.metric(name, "_tunnels")? == tunnels,
        "{name} has other tunnels than {tunnels}"
    );
    check_fast_path(lab, name, &hops)?;
    ensure!(
        gateway.sessions as usize == hops.len(),
        "{gateway:?} should have {} sessions",
        hops.len()
    );

    check_announced_routes(lab, gateway)?;
    // One of the faults damages checkpoints, so that warning is expected.
    let mut warnings = gateway.warnings.iter();
    ensure!(
        warnings.all(|warning| warning.contains("ignored its checkpoint")),
        "{gateway:?}"
    );
    Ok(())
}

/// The hops that these paths have at a gateway.
fn hops_in_status(gateway: &GatewayStatus, paths: &[Path]) -> BTreeSet<HopTeids> {
    paths
        .iter()
        .flat_map(|path| &path.hops)
        .filter(|hop| hop.gateway == gateway.name)
        .map(|hop| HopTeids {
            uplink: hop.uplink_teid.0,
            downlink: hop.downlink_teid.map_or(0, |teid| teid.0),
        })
        .collect()
}

/// The hops in the rules that a gateway has written to its checkpoint.
fn hops_in_checkpoint(lab: &Lab, gateway: &str) -> Result<BTreeSet<HopTeids>> {
    let bytes = std::fs::read(lab.checkpoint(gateway))?;
    let checkpoint = Checkpoint::parse(&bytes)?;
    let mut hops = BTreeSet::new();
    for session in checkpoint.sessions.values() {
        for hop in wire::Session::decode(&*session.rules)?.hops {
            hops.insert(HopTeids {
                uplink: hop.uplink_teid,
                downlink: hop.downlink_teid,
            });
        }
    }
    Ok(hops)
}

/// Checks that a gateway's fast path has the tunnels of these hops, and no others.
fn check_fast_path(lab: &Lab, gateway: &str, hops: &BTreeSet<HopTeids>) -> Result<()> {
    let in_table = lab.process(gateway, |process| {
        if engine() == Engine::UserSpace {
            return Ok(None);
        }
        forwarding_table::read_teids(process.id()).map(Some)
    })?;
    let Some(in_table) = in_table else {
        return Ok(());
    };
    let expected: BTreeSet<u32> = hops.iter().flat_map(HopTeids::tunnels).collect();
    ensure!(
        in_table.is_subset(&expected),
        "{gateway}'s fast path still has {:?}",
        in_table.difference(&expected)
    );
    // Up to a tenth may be missing, since a few entries go to the overflow map, which is not read.
    ensure!(
        in_table.len() * 10 >= expected.len() * 9,
        "{gateway}'s fast path lacks {:?}",
        expected.difference(&in_table)
    );
    Ok(())
}

/// Checks that a gateway's kernel lists just the prefixes in the gateway's status for announcing.
fn check_announced_routes(lab: &Lab, gateway: &GatewayStatus) -> Result<()> {
    let mut ip = inside(&lab.host(&gateway.name.0), "ip");
    ip.args(["-4", "route", "show", "table", "all"]);
    let routes = process::run(&mut ip, "")?;
    let table = format!("table {ANNOUNCED_TABLE}");
    let announced = routes
        .lines()
        .filter(|route| route.contains(&table))
        .filter_map(|route| route.split(' ').next());
    let expected = gateway.prefixes.iter().map(ToString::to_string);
    ensure!(
        announced.eq(expected),
        "{gateway:?} has the routes {routes}"
    );
    Ok(())
}

/// Sends one packet up and one down each connected session, and returns the number of those.
///
/// This tests the fast path's maps and the kernel's routes.
fn probe_sessions(lab: &Lab, paths: &[Path]) -> Result<usize> {
    lab.reconcile_now()?;
    let [east, west] = STATIONS;
    let spare = lab.host("spare");
    let east_socket = udp_socket(&spare, (east.address, PORT))?;
    let west_socket = udp_socket(&spare, (west.address, PORT))?;
    let server = udp_socket(&lab.host("internet"), (INTERNET, DISCARD_PORT))?;

    let mut connected = 0;
    for path in paths {
        let (Some(ue_address), Some(downlink)) = (path.ipv4, path.downlink) else {
            continue;
        };
        let station = if downlink.address.0 == west.address {
            &west_socket
        } else {
            &east_socket
        };
        let packet = udp(
            (ue_address.0, DISCARD_PORT),
            (INTERNET, DISCARD_PORT),
            b"up",
        );
        let first_hop = (path.uplink.address.0, PORT);
        station.send_to(&g_pdu(path.uplink.teid.0, &packet), first_hop)?;
        let (_, source) = server
            .recv_from(&mut [0; 8])
            .with_context(|| format!("uplink of {path:?}"))?;

        server.send_to(b"down", source)?;
        let (datagram, _) =
            receive_gtpu(station).with_context(|| format!("downlink of {path:?}"))?;
        let teid = Message::parse(&datagram)?.header.teid;
        ensure!(
            source.ip() == ue_address.0 && teid.0 == downlink.teid.0,
            "{path:?} is crossed"
        );
        connected += 1;
    }
    ensure!(connected > 0, "no session is connected");
    Ok(connected)
}
