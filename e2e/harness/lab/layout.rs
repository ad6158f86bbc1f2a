//! The lab's fixed addresses and ports, and the hosts that every lab has.

use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Result, ensure};

use crate::{
    Netns,
    metrics::DEFAULT_HTTP_PORT,
    network::{Network, route_through},
};

/// The address of the server in the host `internet`, which is behind every gateway.
pub const INTERNET: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 10));
/// The address of the server in the host `engineering`, which is behind the office's gateways.
pub const ENGINEERING: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 10));
/// The address of the server in the host `finance`, which is behind the office's gateways.
pub const FINANCE: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 140));

/// The lab's switches other than `transport`.
pub(super) const SWITCHES: [&str; 3] = ["internet", "engineering", "finance"];

/// The simulator's HTTP port, on the loopback device of the host `core`.
pub(super) const SIMULATOR_HTTP_PORT: u16 = 9089;
/// The S11 front end's HTTP port, on the loopback device of the host `core`.
pub(super) const S11_HTTP_PORT: u16 = 9088;
/// The gRPC port of the first operator.
const FIRST_GRPC_PORT: u16 = 7443;

/// The last octet of the first base station's address.
const FIRST_STATION_OCTET: usize = 11;
/// The number of base stations whose addresses fit below the first gateway's.
const MAX_STATIONS: usize = 10;

/// The port on which the operator with this index takes gateways' control streams.
pub(super) fn operator_grpc_port(index: usize) -> u16 {
    FIRST_GRPC_PORT + index as u16
}

/// The HTTP port of the operator with this index.
pub(super) fn operator_http_port(index: usize) -> u16 {
    DEFAULT_HTTP_PORT + index as u16
}

/// Adds the hosts of these base stations, the host `spare`, and the hosts of the three servers.
pub(super) fn add_fixed_hosts(network: &Network, stations: &[&str]) -> Result<()> {
    ensure!(
        stations.len() <= MAX_STATIONS,
        "the lab has addresses for ten base stations"
    );
    for (index, station) in stations.iter().enumerate() {
        let address = format!("198.18.0.{}/24", FIRST_STATION_OCTET + index);
        add_host(network, station, "transport", &[&address])?;
    }
    let spare_addresses = ["198.18.0.98/24", "198.18.0.99/24"];
    add_host(network, "spare", "transport", &spare_addresses)?;
    let server_and_resolver = ["203.0.113.10/24", "203.0.113.53/24"];
    add_host(network, "internet", "internet", &server_and_resolver)?;

    // The router of each of the office's subnets is the office's first gateway.
    let engineering = add_host(network, "engineering", "engineering", &["192.0.2.10/25"])?;
    route_through(&engineering, [192, 0, 2, 1].into())?;
    let finance = add_host(network, "finance", "finance", &["192.0.2.140/25"])?;
    route_through(&finance, [192, 0, 2, 129].into())
}

/// Adds a host with one interface.
fn add_host(network: &Network, name: &str, switch: &str, addresses: &[&str]) -> Result<Netns> {
    let host = network.add_host(name)?;
    network.plug(&host, switch, addresses)?;
    Ok(host)
}
