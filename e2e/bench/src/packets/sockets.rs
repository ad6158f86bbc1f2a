//! Measures bulk TCP and UDP round trips between a UE's socket and a server's.

use std::{
    io::{Read, Write},
    net::{Ipv4Addr, Shutdown, TcpListener, TcpStream, UdpSocket},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use baton_e2e::{
    Netns, WAIT_TIMEOUT,
    testbed::{GATEWAY, GatewayUnderTest, INTERNET, RADIO, Side, g_pdu, udp},
    traffic::udp_socket,
};
use baton_gtpu::PORT as GTPU_PORT;

use super::{
    contender::{Contender, Forwarder, enable_ip_forwarding},
    rotation::Rotation,
    scenario::{Scenario, Traffic},
    sessions::base_station_rules,
};
use crate::{
    samples::{Samples, microseconds_since},
    table::{print_header, print_row},
};

/// How many round trips one turn times.
const ROUND_TRIPS: usize = 2000;
/// The UDP port of the round trips, which is that of the Echo protocol.
const ECHO_PORT: u16 = 7;
/// The payload of a round trip, which makes an IP packet of 64 bytes.
const ECHO_PAYLOAD: [u8; 36] = [0; 36];
/// The size of each write and read of a TCP transfer.
const TCP_BUFFER_BYTES: usize = 1 << 18;
/// The name of the UE's host in a testbed.
const UE_HOST: &str = "phone";
/// The address of the UE's default router, which is the radio side's host.
const UE_ROUTER: Ipv4Addr = Ipv4Addr::new(192, 168, 0, 1);
/// The MTU of the UE's link. Segments then fit every contender's tunnel, with or without clamping.
const UE_MTU: u32 = 1400;

/// One contender's part in this benchmark. Each of the results has a sample for each turn.
struct Entry<'a> {
    contender: &'a Contender,
    ue_host: Netns,
    uplink_gigabits: Samples,
    downlink_gigabits: Samples,
    /// The median round trip, in microseconds.
    median_round_trip: Samples,
    /// The 99th percentile of the round trips, in microseconds.
    p99_round_trip: Samples,
}

/// Runs the benchmark and prints its table.
///
/// This removes the baselines and the sinks, so it must be the last to use `rotation`.
pub fn measure_sockets(rotation: &mut Rotation) -> Result<()> {
    let contenders = &mut rotation.contenders;
    contenders.retain(|contender| !matches!(contender.forwarder, Forwarder::Baseline));
    for contender in contenders {
        contender.detach_sinks();
        contender.configure_for(&Scenario::BASIC)?;
    }
    let mut entries = Vec::new();
    for contender in &rotation.contenders {
        entries.push(Entry::new(contender)?);
    }

    // Round trips come first, because they need the GTP-U port that a base station would take.
    for _ in 0..rotation.long_turn_count() {
        for entry in &mut entries {
            entry.measure_round_trips()?;
        }
    }

    let mut base_stations = Vec::new();
    for contender in &rotation.contenders {
        if contender.uses_tunnels() {
            base_stations.push(start_base_station(contender)?);
        }
    }
    for _ in 0..rotation.long_turn_count() {
        for entry in &mut entries {
            entry.measure_tcp(rotation.long_turn_duration())?;
        }
    }

    print_header(
        "sockets",
        [
            "TCP up, Gbit/s",
            "TCP down, Gbit/s",
            "round trip, µs",
            "its p99",
        ],
    );
    for entry in &entries {
        print_row(
            &entry.contender.name,
            [
                format!("{:.2}", entry.uplink_gigabits),
                format!("{:.2}", entry.downlink_gigabits),
                format!("{:.1}", entry.median_round_trip),
                format!("{:.1}", entry.p99_round_trip),
            ],
        );
    }
    Ok(())
}

impl<'a> Entry<'a> {
    fn new(contender: &'a Contender) -> Result<Self> {
        Ok(Self {
            contender,
            ue_host: add_ue_host(contender)?,
            uplink_gigabits: Samples::default(),
            downlink_gigabits: Samples::default(),
            median_round_trip: Samples::default(),
            p99_round_trip: Samples::default(),
        })
    }

    /// Times one turn of round trips.
    ///
    /// One thread plays both ends, so that only the contender has anyone to wake.
    fn measure_round_trips(&mut self) -> Result<()> {
        let internet = self.contender.testbed.host(Side::Internet);
        let server = udp_socket(&internet, (INTERNET, ECHO_PORT))?;
        let client = self.open_echo_client()?;

        let mut round_trips = Samples::default();
        let mut buffer = [0; 256];
        for _ in 0..ROUND_TRIPS {
            let start = Instant::now();
            client.socket.send_to(&client.request, client.destination)?;
            let (length, source) = server.recv_from(&mut buffer)?;
            server.send_to(&buffer[..length], source)?;
            client.socket.recv(&mut buffer)?;
            round_trips.push(microseconds_since(start));
        }
        self.median_round_trip.push(round_trips.median());
        self.p99_round_trip.push(round_trips.p99());
        Ok(())
    }

    /// Opens the client as a base station that sends G-PDUs, or as the UE if there is no tunnel.
    fn open_echo_client(&self) -> Result<EchoClient> {
        let ue = self.contender.ue(Traffic::Uplink, 0);
        let ue_end = (ue.address, ECHO_PORT);
        let server_end = (INTERNET, ECHO_PORT);
        if !self.contender.uses_tunnels() {
            return Ok(EchoClient {
                socket: udp_socket(&self.ue_host, ue_end)?,
                destination: server_end,
                request: ECHO_PAYLOAD.to_vec(),
            });
        }
        let radio = self.contender.testbed.host(Side::Radio);
        Ok(EchoClient {
            socket: udp_socket(&radio, (RADIO, GTPU_PORT))?,
            destination: (GATEWAY, GTPU_PORT),
            request: g_pdu(ue.uplink_teid, &udp(ue_end, server_end, &ECHO_PAYLOAD)),
        })
    }

    /// Opens a TCP connection, and transfers for `duration` up and then for `duration` down.
    fn measure_tcp(&mut self, duration: Duration) -> Result<()> {
        let internet = self.contender.testbed.host(Side::Internet);
        let listener = internet.run(|| TcpListener::bind((INTERNET, 0)))?;
        let server_address = listener.local_addr()?;
        let ue = self
            .ue_host
            .run(|| TcpStream::connect_timeout(&server_address, WAIT_TIMEOUT))?;
        let (server, _) = listener.accept()?;

        let name = &self.contender.name;
        let uplink = transfer(&ue, &server, duration).context(name.clone())?;
        self.uplink_gigabits.push(uplink);
        let downlink = transfer(&server, &ue, duration).context(name.clone())?;
        self.downlink_gigabits.push(downlink);
        Ok(())
    }
}

/// The socket that begins each round trip, and what it sends.
struct EchoClient {
    socket: UdpSocket,
    destination: (Ipv4Addr, u16),
    request: Vec<u8>,
}

/// Adds a host for the contender's first UE. The radio side's host becomes its router.
fn add_ue_host(contender: &Contender) -> Result<Netns> {
    let ue_host = contender.testbed.network.add_host(UE_HOST)?;
    let radio = contender.testbed.host(Side::Radio);
    let address = contender.ue(Traffic::Uplink, 0).address;
    radio.ip(&format!(
        "link add air mtu {UE_MTU} up type veth peer name air mtu {UE_MTU} netns {}",
        ue_host.0
    ))?;
    radio.ip(&format!("address add {UE_ROUTER} peer {address} dev air"))?;
    ue_host.ip(&format!(
        "address add {address} peer {UE_ROUTER} dev air\n\
         link set air up\n\
         route add default via {UE_ROUTER}"
    ))?;
    enable_ip_forwarding(&radio)?;
    Ok(ue_host)
}

/// Starts a base station on the radio side. For every contender it is Baton's user-space engine.
fn start_base_station(contender: &Contender) -> Result<GatewayUnderTest> {
    let testbed = &contender.testbed;
    let flags = ["--fast-path=disabled", &format!("--bind-address={RADIO}")];
    let station = GatewayUnderTest::start(&testbed.host(Side::Radio), &testbed.instance, flags)?;
    let rules = base_station_rules(contender.ue(Traffic::Uplink, 0).uplink_teid);
    station.put(Some(rules.config), vec![rules.session])?;
    Ok(station)
}

/// Sends as much as TCP takes for `duration`, and returns the rate received, in Gbit/s.
fn transfer(mut sender: &TcpStream, mut receiver: &TcpStream, duration: Duration) -> Result<f64> {
    sender.set_write_timeout(Some(WAIT_TIMEOUT))?;
    receiver.set_read_timeout(Some(WAIT_TIMEOUT))?;
    let start = Instant::now();
    let mut buffer = vec![0; TCP_BUFFER_BYTES];
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let block = vec![0; TCP_BUFFER_BYTES];
            while start.elapsed() < duration {
                if sender.write_all(&block).is_err() {
                    break;
                }
            }
            sender.shutdown(Shutdown::Write)
        });
        let mut bytes = 0;
        loop {
            let length = receiver.read(&mut buffer)?;
            if length == 0 {
                break;
            }
            bytes += length;
        }
        let gigabits = bytes as f64 * 8e-9;
        Ok(gigabits / start.elapsed().as_secs_f64())
    })
}
