//! Whether API status, gateways' rules and the kernel agree.

use std::{collections::BTreeSet, os::unix::fs::FileExt};

use anyhow::Context;
use baton_crds::{Engine, GatewayPool, Path, UserEquipment};
use baton_gateway::checkpoint::Checkpoint;
use baton_gtpu::{Message, PORT};
use baton_proto::{self as wire, Encoding};

use super::*;
use crate::{
    eventually,
    lab::{INTERNET, engine},
    process::{self, inside},
    testbed::{g_pdu, udp},
    traffic::{receive, udp_socket},
};

pub fn run(lab: &Lab) -> Result<()> {
    let paths = eventually(|| {
        let ues = lab.apiserver.list::<UserEquipment>("default")?;
        if let Some(ue) = ues.iter().find(|ue| !ue.is_programmed()) {
            anyhow::bail!("one is not Programmed: {}", json!(ue));
        }
        let paths = Vec::from_iter(
            ues.into_iter()
                .flat_map(|ue| ue.status)
                .flat_map(|status| status.sessions)
                .map(|s| s.serving),
        );
        compare(lab, &paths).map(|()| paths)
    })?;
    let teids = Vec::from_iter(
        paths
            .iter()
            .flat_map(|path| &path.hops)
            .flat_map(|hop| hop.downlink_teid.into_iter().chain([hop.uplink_teid])),
    );
    ensure!(
        BTreeSet::from_iter(&teids).len() == teids.len(),
        "a TEID is held twice"
    );
    ensure!(
        BTreeSet::from_iter(paths.iter().map(|path| path.ipv4)).len() == paths.len(),
        "an address is held twice"
    );
    println!(
        "{} sessions agree, and {} of them are connected and carry packets",
        paths.len(),
        probe(lab, &paths)?
    );
    Ok(())
}

fn compare(lab: &Lab, paths: &[Path]) -> Result<()> {
    for gateway in lab
        .apiserver
        .list::<GatewayPool>("default")?
        .into_iter()
        .flat_map(|pool| pool.status)
        .flat_map(|status| status.gateways)
    {
        let name = &*gateway.name.0;
        ensure!(
            gateway.ready && gateway.state == Default::default(),
            "{gateway:?}"
        );
        let hops = paths
            .iter()
            .flat_map(|path| &path.hops)
            .filter(|hop| hop.gateway == gateway.name);
        let shown = BTreeSet::from_iter(hops.map(|hop| {
            (
                hop.uplink_teid.0,
                hop.downlink_teid.map_or(0, |teid| teid.0),
            )
        }));
        let mut held = BTreeSet::new();
        for kept in Checkpoint::parse(&std::fs::read(lab.checkpoint(name))?)?
            .sessions
            .values()
        {
            held.extend(
                wire::Session::decode(&*kept.rules)?
                    .hops
                    .iter()
                    .map(|hop| (hop.uplink_teid, hop.downlink_teid)),
            );
        }
        ensure!(
            held == shown,
            "{name}'s checkpoint and status differ in {:?}",
            held.symmetric_difference(&shown).next()
        );
        let tunnels: u64 = shown
            .iter()
            .map(|(_, downlink)| 1 + u64::from(*downlink != 0))
            .sum();
        ensure!(
            lab.metric(name, "_tunnels")? == tunnels,
            "{name} has other tunnels than {tunnels}"
        );
        let teids = BTreeSet::from_iter(
            shown
                .iter()
                .flat_map(|(up, down)| [*up, *down])
                .filter(|teid| *teid != 0),
        );
        if let Some(lanes) = lab.process(name, |process| lanes(process.id()))? {
            // A few may be in the map for overflow.
            ensure!(
                lanes.is_subset(&teids),
                "{name}'s fast path still has {:?}",
                lanes.difference(&teids)
            );
            ensure!(
                lanes.len() * 10 >= teids.len() * 9,
                "{name}'s fast path lacks {:?}",
                teids.difference(&lanes)
            );
        }
        ensure!(
            gateway.sessions as usize == shown.len(),
            "{gateway:?} should have {} sessions",
            shown.len()
        );

        let routes = process::run(
            inside(&lab.host(name), "ip").args(["-4", "route", "show", "table", "all"]),
            "",
        )?;
        let announced = routes
            .lines()
            .filter(|line| line.contains("table 2153"))
            .filter_map(|line| line.split(' ').next());
        ensure!(
            announced.eq(gateway.prefixes.iter().map(ToString::to_string)),
            "{gateway:?} has the routes {routes}"
        );
        ensure!(
            gateway
                .warnings
                .iter()
                .all(|warning| warning.contains("ignored its checkpoint")),
            "{gateway:?}"
        );
    }
    Ok(())
}

/// The TEIDs in a gateway's table of lanes, which is the largest of the maps in its memory. See `bpf/layout.h`.
fn lanes(process: u32) -> Result<Option<BTreeSet<u32>>> {
    if engine() == Engine::UserSpace {
        return Ok(None);
    }
    let mappings = std::fs::read_to_string(format!("/proc/{process}/maps"))?;
    let maps = mappings
        .lines()
        .filter(|line| line.ends_with("bpf-map"))
        .filter_map(|line| {
            let (start, end) = line.split(' ').next()?.split_once('-')?;
            let (start, end) = (
                u64::from_str_radix(start, 16).ok()?,
                u64::from_str_radix(end, 16).ok()?,
            );
            Some((end - start, start))
        });
    let (length, start) = maps.max().context("it has no map")?;
    let mut table = vec![0; length as usize];
    std::fs::File::open(format!("/proc/{process}/mem"))?.read_exact_at(&mut table, start)?;
    let keys = table
        .chunks(64)
        .filter_map(|row| Some(!u64::from_ne_bytes(*row.first_chunk()?)));
    Ok(Some(
        keys.filter(|key| key >> 48 == 0xff01)
            .map(|key| key as u32)
            .collect(),
    ))
}

/// Sends a packet up and one down for each connected session, which tests the fast path's maps and the kernel's routes.
fn probe(lab: &Lab, paths: &[Path]) -> Result<usize> {
    lab.apply_routes()?;
    let [east, west] = STATIONS.map(|(_, address)| udp_socket(&lab.host("spare"), (address, PORT)));
    let (stations, server) = (
        [east?, west?],
        udp_socket(&lab.host("internet"), (INTERNET, 9))?,
    );
    let connected = Vec::from_iter(
        paths
            .iter()
            .filter_map(|path| Some((path, path.ipv4?.0, path.downlink?))),
    );
    for (path, phone, downlink) in &connected {
        let station = &stations[usize::from(downlink.address.0 == STATIONS[1].1)];
        station.send_to(
            &g_pdu(path.uplink.teid.0, &udp((*phone, 9), (INTERNET, 9), b"up")),
            (path.uplink.address.0, PORT),
        )?;
        let (_, seen) = server
            .recv_from(&mut [0; 8])
            .with_context(|| format!("uplink of {path:?}"))?;
        server.send_to(b"down", seen)?;
        let datagram = receive(station).with_context(|| format!("downlink of {path:?}"))?;
        ensure!(
            seen.ip() == *phone && Message::parse(&datagram)?.header.teid.0 == downlink.teid.0,
            "{path:?} is crossed"
        );
    }
    ensure!(!connected.is_empty(), "no session is connected");
    Ok(connected.len())
}
