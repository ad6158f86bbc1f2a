//! Bulk TCP and round trips, between a phone's socket and a server's.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use baton_e2e::{
    Netns, WAIT_TIMEOUT,
    network::set,
    testbed::{GATEWAY, GatewayUnderTest, INTERNET, RADIO, Side, g_pdu, udp},
    traffic::udp_socket,
};
use baton_gtpu::PORT;

use super::{
    Field,
    contender::{Contender, Kind},
    load::Way,
    rules::{self, Phone},
};
use crate::figures::{Samples, row, table};

const ROUND_TRIPS: usize = 2000;
/// So that every contender's segments fit its tunnel, whether or not it clamps them.
const PHONE_MTU: u32 = 1400;

impl Field<'_> {
    /// It takes the sinks away, so it comes last.
    pub fn sockets(&mut self) -> Result<()> {
        self.contenders
            .retain(|contender| !matches!(contender.kind, Kind::Blind));
        self.contenders
            .iter_mut()
            .for_each(|contender| contender.baselines = None);
        self.contenders
            .iter()
            .try_for_each(|contender| contender.prepare(&super::Scenario::PLAIN))?;
        let mut figures = vec![<[Samples; 4]>::default(); self.contenders.len()];
        let phones = self
            .contenders
            .iter()
            .map(Contender::add_phone)
            .collect::<Result<Vec<_>>>()?;
        for _ in 0..self.long_turns().0 {
            for (contender, [_, _, median, worst]) in self.contenders.iter().zip(&mut figures) {
                let trips = contender.round_trips()?;
                median.0.push(trips.median());
                worst.0.push(trips.quantile(0.99));
            }
        }
        let _stations = self
            .contenders
            .iter()
            .map(Contender::start_base_station)
            .collect::<Result<Vec<_>>>()?;
        for _ in 0..self.long_turns().0 {
            for ((contender, phone), [up, down, ..]) in
                self.contenders.iter().zip(&phones).zip(&mut figures)
            {
                let listener = contender
                    .testbed
                    .host(Side::Internet)
                    .run(|| TcpListener::bind((INTERNET, 0)))?;
                let near = phone
                    .run(|| TcpStream::connect_timeout(&listener.local_addr()?, WAIT_TIMEOUT))?;
                let far = listener.accept()?.0;
                up.0.push(
                    transfer(&near, &far, self.long_turns().1).context(contender.name.clone())?,
                );
                down.0.push(
                    transfer(&far, &near, self.long_turns().1).context(contender.name.clone())?,
                );
            }
        }
        table(
            "sockets",
            [
                "TCP up, Gbit/s",
                "TCP down, Gbit/s",
                "round trip, µs",
                "its p99",
            ],
        );
        for (contender, [up, down, median, worst]) in self.contenders.iter().zip(figures) {
            row(
                &contender.name,
                [
                    format!("{up:.2}"),
                    format!("{down:.2}"),
                    format!("{median:.1}"),
                    format!("{worst:.1}"),
                ],
            );
        }
        Ok(())
    }
}

impl Contender {
    /// A host behind the radio's, which becomes its router.
    fn add_phone(&self) -> Result<Netns> {
        let (phone, radio) = (
            self.testbed.network.add_host("phone")?,
            self.testbed.host(Side::Radio),
        );
        let Phone(_, address) = self.phone(Way::Uplink, 0);
        radio.ip(&format!(
            "link add air mtu {PHONE_MTU} up type veth peer name air mtu {PHONE_MTU} netns {}",
            phone.0
        ))?;
        radio.ip(&format!("address add 192.168.0.1 peer {address} dev air"))?;
        phone.ip(&format!("address add {address} peer 192.168.0.1 dev air\nlink set air up\nroute add default via 192.168.0.1"))?;
        set(&radio, "ipv4/ip_forward", "1").map(|()| phone)
    }

    /// The same for every contender: Baton's user-space engine.
    fn start_base_station(&self) -> Result<Option<GatewayUnderTest>> {
        if matches!(self.kind, Kind::Router) {
            return Ok(None);
        }
        let flags = ["--fast-path=disabled", &format!("--bind-address={RADIO}")];
        let station =
            GatewayUnderTest::start(&self.testbed.host(Side::Radio), &self.testbed.place, flags)?;
        let (config, sessions) = rules::base_station(self.phone(Way::Uplink, 0).0);
        station.put(Some(config), sessions).map(|()| Some(station))
    }

    /// In microseconds. One thread plays both ends, so that only the contender has anyone to wake.
    fn round_trips(&self) -> Result<Samples> {
        let (Phone(teid, address), server) = (
            self.phone(Way::Uplink, 0),
            udp_socket(&self.testbed.host(Side::Internet), (INTERNET, 7))?,
        );
        let (near, to, request) = match self.kind {
            Kind::Router => (
                udp_socket(&self.testbed.network.host("phone"), (address, 7))?,
                (INTERNET, 7),
                vec![0; 36],
            ),
            _ => (
                udp_socket(&self.testbed.host(Side::Radio), (RADIO, PORT))?,
                (GATEWAY, PORT),
                g_pdu(teid, &udp((address, 7), (INTERNET, 7), &[0; 36])),
            ),
        };
        let (mut trips, mut space) = (Samples::default(), [0; 256]);
        for _ in 0..ROUND_TRIPS {
            let began = Instant::now();
            near.send_to(&request, to)?;
            let (length, from) = server.recv_from(&mut space)?;
            server.send_to(&space[..length], from)?;
            near.recv(&mut space)?;
            trips.0.push(began.elapsed().as_secs_f64() * 1e6);
        }
        Ok(trips)
    }
}

/// In Gbit/s.
fn transfer(mut sender: &TcpStream, mut receiver: &TcpStream, span: Duration) -> Result<f64> {
    sender.set_write_timeout(Some(WAIT_TIMEOUT))?;
    receiver.set_read_timeout(Some(WAIT_TIMEOUT))?;
    let (began, mut bytes, mut space) = (Instant::now(), 0, vec![0; 1 << 18]);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let block = vec![0; 1 << 18];
            while began.elapsed() < span && sender.write_all(&block).is_ok() {}
            sender.shutdown(Shutdown::Write)
        });
        while let length @ 1.. = receiver.read(&mut space)? {
            bytes += length;
        }
        Ok(bytes as f64 * 8e-9 / began.elapsed().as_secs_f64())
    })
}
