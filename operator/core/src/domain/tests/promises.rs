//! What must hold after each step of a history.

use std::{collections::BTreeSet, net::IpAddr};

use baton_crds::*;
use baton_gateway::pipeline::Holdings;
use etherparse::PacketBuilder;
use serde_json::json;

use super::{
    gateways::Arrival,
    simulation::{History, UES},
};

const SERVER: [u8; 4] = [203, 0, 113, 10];
const OFFICE: [u8; 4] = [192, 0, 2, 10];

impl History {
    /// An edit of policy may move uplink's exit before status shows it, so that is checked only when `calm`.
    pub fn check(&mut self, calm: bool) {
        let (mut addresses, mut teids) = (BTreeSet::new(), BTreeSet::new());
        for ue in self.world.api.ues() {
            for session in ue.status.iter().flat_map(|status| &status.sessions) {
                let paths = || {
                    [&session.serving]
                        .into_iter()
                        .chain(session.target.iter().map(|target| &target.path))
                };
                for address in BTreeSet::from_iter(paths().filter_map(|path| path.ipv4)) {
                    assert!(addresses.insert(address), "{address} is held twice");
                }
                for (_, teid) in tunnels(session) {
                    assert!(teids.insert(teid), "TEID {teid} is held twice");
                }
                let promised = ue.is_programmed() && self.is_current(&ue);
                for path in paths() {
                    assert_eq!(
                        BTreeSet::from_iter(path.hops.iter().map(|hop| &hop.gateway)).len(),
                        path.hops.len()
                    );
                }
                // Probing every session finds loops. Only a Programmed one must deliver.
                let delivered = self.probe(session, calm);
                assert!(
                    delivered.is_ok() || !promised,
                    "{delivered:?} in {}",
                    json!(ue)
                );
                self.deliveries += usize::from(promised);
            }
        }
    }

    /// A newer status that is on its way takes back what this one promises.
    fn is_current(&self, ue: &UserEquipment) -> bool {
        self.world
            .api
            .writes
            .iter()
            .all(|write| Some(&write.name.0) != ue.metadata.name.as_ref())
    }

    fn probe(&mut self, session: &SessionStatus, calm: bool) -> Result<(), String> {
        let (path, gateways) = (&session.serving, &mut self.world.gateways);
        let Some(Address(IpAddr::V4(phone))) = path.ipv4 else {
            return Err("no address".into());
        };
        let anchor = &path.hops.last().unwrap().gateway;
        let mut networks = vec![(SERVER, path.split_at.as_ref().unwrap_or(anchor), anchor)];
        if !self.access_edited && session.subnets.contains(&Name("engineering".into())) {
            networks.push((OFFICE, &path.hops[0].gateway, &path.hops[0].gateway));
        }
        for (server, exit, entry) in networks {
            let (up, down) = (udp(phone.octets(), server), udp(server, phone.octets()));
            leaves(gateways.send_up(path.uplink, &up), up, calm.then_some(exit))?;
            expect(
                "downlink",
                gateways.send_down(entry, &down),
                path.downlink.map(|to| Arrival::Radio(to, down)),
            )?;
        }
        if let Some(target) = session
            .target
            .as_ref()
            .filter(|target| target.path.ipv4 == path.ipv4)
        {
            let (up, down) = (udp(phone.octets(), SERVER), udp(SERVER, phone.octets()));

            leaves(gateways.send_up(target.path.uplink, &up), up, None)?;
            if let Some(forwarding) = target.forwarding {
                let expected = target
                    .forwarding_downlink
                    .map(|to| Arrival::Radio(to, down.clone()));
                expect("forwarding", gateways.send_up(forwarding, &down), expected)?;
            }
        }
        Ok(())
    }

    /// Once faults end and old paths have had their grace, gateways hold just what status shows.
    pub fn calm_down(&mut self) {
        println!("calm");
        self.world
            .gateways
            .0
            .values_mut()
            .for_each(|gateway| (gateway.refusing, gateway.silent) = (false, false));
        self.world.pass(25);
        self.access_edited = false;
        self.check(true);
        let ues = self.world.api.ues();
        for ue in &ues {
            let programmed = ue
                .status
                .as_ref()
                .unwrap()
                .conditions
                .get(PROGRAMMED)
                .unwrap();
            assert_eq!(programmed.observed_generation, ue.metadata.generation);
            assert!(
                !["GatewaySilent", "GatewayRefused", "GatewayNotReady"]
                    .contains(&&*programmed.reason)
                    || programmed.message.contains("is draining"),
                "{programmed:?}"
            );
        }
        let shown: usize = ues
            .iter()
            .flat_map(|ue| &ue.status)
            .flat_map(|status| &status.sessions)
            .flat_map(tunnels)
            .filter(|(gateway, _)| self.world.domain.topology.gateway(gateway).is_some())
            .count();
        assert_eq!(
            self.members()
                .map(|holdings| holdings.tunnels)
                .sum::<usize>(),
            shown,
            "{}",
            json!(ues)
        );
    }

    pub fn delete_every_ue(&mut self) {
        UES.into_iter()
            .for_each(|ue| self.world.api.delete("UserEquipment", ue));
        self.world.settle();
        assert!(
            self.members()
                .all(|holdings| holdings == Holdings::default())
        );
        assert_eq!(self.world.domain.session_count(), 0);
        assert!(
            self.world
                .names()
                .iter()
                .all(|name| self.world.domain.allocator.load(name) == 0)
        );
    }

    /// What the gateways that are in their pools hold.
    fn members(&self) -> impl Iterator<Item = Holdings> {
        let members = self
            .world
            .gateways
            .0
            .iter()
            .filter(|(name, _)| self.world.domain.topology.gateway(name).is_some());
        members.map(|(_, gateway)| gateway.pipeline.holdings())
    }
}

fn tunnels(session: &SessionStatus) -> BTreeSet<(&GatewayName, Teid)> {
    let hops = session
        .serving
        .hops
        .iter()
        .chain(session.target.iter().flat_map(|target| &target.path.hops));
    let forwarding = session
        .target
        .iter()
        .flat_map(|target| &target.forwarding_path)
        .map(|hop| (&hop.gateway, hop.endpoint.teid));
    hops.flat_map(|hop| {
        hop.downlink_teid
            .into_iter()
            .chain([hop.uplink_teid])
            .map(|teid| (&hop.gateway, teid))
    })
    .chain(forwarding)
    .collect()
}

pub fn udp(from: [u8; 4], to: [u8; 4]) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4(from, to, 64)
        .udp(1, 2)
        .write(&mut packet, b"")
        .unwrap();
    packet
}

fn leaves(arrivals: Vec<Arrival>, sent: Vec<u8>, exit: Option<&GatewayName>) -> Result<(), String> {
    match &arrivals[..] {
        [Arrival::Network(at, packet)] if *packet == sent && exit.is_none_or(|exit| exit == at) => {
            Ok(())
        }
        _ => Err(format!("uplink for {exit:?} gave {arrivals:?}")),
    }
}

fn expect(what: &str, arrivals: Vec<Arrival>, expected: Option<Arrival>) -> Result<(), String> {
    match arrivals == expected.as_slice() {
        true => Ok(()),
        false => Err(format!("{what} gave {arrivals:?}, not {expected:?}")),
    }
}
