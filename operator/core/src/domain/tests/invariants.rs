//! What must hold after each step of a simulation.

use std::{collections::BTreeSet, net::IpAddr};

use baton_crds::{
    Address, GatewayName, Name, PROGRAMMED, Path, Reason, SessionStatus, Teid, UserEquipment,
};
use baton_gateway::pipeline::Occupancy;
use serde_json::json;

use super::{
    fake_gateways::{Arrival, ENGINEERING, FakeGateways, SERVER, udp},
    harness::Harness,
};

/// Which parts of a status may be out of date, because of edits that it does not show yet.
#[derive(Clone, Copy)]
pub struct Leeway {
    /// An edit of policy can move the gateway at which uplink leaves.
    pub uplink_exit: bool,
    /// Access to a subnet ends before status says so.
    pub subnet_access: bool,
}

impl Leeway {
    pub const NONE: Self = Self {
        uplink_exit: false,
        subnet_access: false,
    };
}

/// Checks that nothing is held twice, that no packet loops, and that every `Programmed` session
/// delivers. Returns how many sessions had to deliver.
pub fn check_sessions(harness: &mut Harness, leeway: Leeway) -> usize {
    let mut addresses = BTreeSet::new();
    let mut teids = BTreeSet::new();
    let mut deliveries = 0;
    for ue in harness.api.ues() {
        let must_deliver = ue.is_programmed() && !has_pending_status(harness, &ue);
        for session in sessions(&ue) {
            let own: BTreeSet<Address> = paths(session).filter_map(|path| path.ipv4).collect();
            for address in own {
                assert!(addresses.insert(address), "{address} is held twice");
            }
            for (_, teid) in tunnels(session) {
                assert!(teids.insert(teid), "TEID {teid} is held twice");
            }
            for path in paths(session) {
                let gateways: BTreeSet<_> = path.hops.iter().map(|hop| &hop.gateway).collect();
                assert_eq!(gateways.len(), path.hops.len());
            }
            // Every session is probed, since that finds loops.
            let delivered = probe(&mut harness.gateways, session, leeway);
            if must_deliver {
                assert!(delivered.is_ok(), "{delivered:?} in {}", json!(ue));
                deliveries += 1;
            }
        }
    }
    deliveries
}

/// Whether a newer status is on its way, which takes back what the stored one promises.
fn has_pending_status(harness: &Harness, ue: &UserEquipment) -> bool {
    let mut writes = harness.api.writes.iter();
    writes.any(|write| Some(&write.name.0) == ue.metadata.name.as_ref())
}

/// Sends packets along each of a session's paths, and checks that they arrive as status says.
fn probe(
    gateways: &mut FakeGateways,
    session: &SessionStatus,
    leeway: Leeway,
) -> Result<(), String> {
    let path = &session.serving;
    let Some(Address(IpAddr::V4(phone))) = path.ipv4 else {
        return Err("no address".into());
    };
    let phone = phone.octets();
    let anchor = &path.hops.last().unwrap().gateway;
    let local_gateway = &path.hops[0].gateway;

    let mut servers = vec![(SERVER, path.split_at.as_ref().unwrap_or(anchor), anchor)];
    if !leeway.subnet_access && session.subnets.contains(&Name("engineering".into())) {
        servers.push((ENGINEERING, local_gateway, local_gateway));
    }
    for (server, uplink_exit, downlink_entry) in servers {
        let uplink = udp(phone, server);
        let exit = if leeway.uplink_exit {
            None
        } else {
            Some(uplink_exit)
        };
        expect_exit(gateways.send_uplink(path.uplink, &uplink), &uplink, exit)?;

        let downlink = udp(server, phone);
        let arrivals = gateways.send_downlink(downlink_entry, &downlink);
        let expected = path.downlink.map(|to| Arrival::Radio(to, downlink));
        expect_arrival("downlink", arrivals, expected)?;
    }

    if let Some(target) = &session.target
        && target.path.ipv4 == path.ipv4
    {
        let uplink = udp(phone, SERVER);
        expect_exit(
            gateways.send_uplink(target.path.uplink, &uplink),
            &uplink,
            None,
        )?;
        if let Some(forwarding) = target.forwarding {
            let downlink = udp(SERVER, phone);
            let arrivals = gateways.send_uplink(forwarding, &downlink);
            let to = target.forwarding_downlink;
            expect_arrival(
                "forwarding",
                arrivals,
                to.map(|to| Arrival::Radio(to, downlink)),
            )?;
        }
    }
    Ok(())
}

/// Checks that a packet left for a network once and unchanged, at `exit` if that is given.
fn expect_exit(
    arrivals: Vec<Arrival>,
    sent: &[u8],
    exit: Option<&GatewayName>,
) -> Result<(), String> {
    if let [Arrival::Network(at, packet)] = arrivals.as_slice()
        && packet == sent
        && exit.is_none_or(|exit| exit == at)
    {
        return Ok(());
    }
    Err(format!("uplink for {exit:?} gave {arrivals:?}"))
}

fn expect_arrival(
    what: &str,
    arrivals: Vec<Arrival>,
    expected: Option<Arrival>,
) -> Result<(), String> {
    if arrivals != expected.as_slice() {
        return Err(format!("{what} gave {arrivals:?}, not {expected:?}"));
    }
    Ok(())
}

/// Checks a domain whose faults have ended and whose old paths have had their grace: every status
/// is current, and the gateways hold just the tunnels that the statuses show.
pub fn check_at_rest(harness: &Harness) {
    let ues = harness.api.ues();
    let mut shown = 0;
    for ue in &ues {
        let conditions = &ue.status.as_ref().unwrap().conditions;
        let programmed = conditions.get(PROGRAMMED).unwrap();
        assert_eq!(programmed.observed_generation, ue.metadata.generation);
        let blames_gateway = matches!(
            Reason::of(programmed),
            Some(Reason::GatewaySilent | Reason::GatewayRefused | Reason::GatewayNotReady)
        );
        let is_draining = programmed.message.contains("is draining");
        assert!(!blames_gateway || is_draining, "{programmed:?}");

        let tunnels = sessions(ue).iter().flat_map(tunnels);
        shown += tunnels.filter(|(at, _)| is_member(harness, at)).count();
    }
    let held: usize = occupancies(harness).iter().map(|it| it.tunnels).sum();
    assert_eq!(held, shown, "{}", json!(ues));
}

/// Checks that neither the gateways nor the allocator hold anything.
pub fn check_empty(harness: &Harness) {
    for occupancy in occupancies(harness) {
        assert_eq!(occupancy, Occupancy::default());
    }
    assert_eq!(harness.domain.session_count(), 0);
    for name in harness.gateways.names() {
        assert_eq!(harness.domain.allocator.gateway_load(&name), 0);
    }
}

/// What each gateway that is a member of its pool holds.
fn occupancies(harness: &Harness) -> Vec<Occupancy> {
    let gateways = harness.gateways.0.iter();
    gateways
        .filter(|(name, _)| is_member(harness, name))
        .map(|(_, gateway)| gateway.pipeline.occupancy())
        .collect()
}

fn is_member(harness: &Harness, gateway: &GatewayName) -> bool {
    harness.domain.topology.pools.gateway(gateway).is_some()
}

fn sessions(ue: &UserEquipment) -> &[SessionStatus] {
    ue.status.as_ref().map_or(&[], |status| &status.sessions)
}

fn paths(session: &SessionStatus) -> impl Iterator<Item = &Path> {
    let target = session.target.as_ref().map(|target| &target.path);
    std::iter::once(&session.serving).chain(target)
}

/// Each TEID in a session's status, with the gateway that receives on it.
fn tunnels(session: &SessionStatus) -> BTreeSet<(&GatewayName, Teid)> {
    let mut tunnels = BTreeSet::new();
    for hop in paths(session).flat_map(|path| &path.hops) {
        tunnels.insert((&hop.gateway, hop.uplink_teid));
        if let Some(teid) = hop.downlink_teid {
            tunnels.insert((&hop.gateway, teid));
        }
    }
    if let Some(target) = &session.target {
        for hop in &target.forwarding_path {
            tunnels.insert((&hop.gateway, hop.endpoint.teid));
        }
    }
    tunnels
}
