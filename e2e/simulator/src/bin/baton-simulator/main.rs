//! Phones, base stations and their mobility manager, driven by UserEquipment objects.

mod bearer;
mod demo;
mod device;
mod phone;
mod radio;
mod roaming;
mod signalling;
mod station;

use std::net::{Ipv4Addr, TcpListener};

use anyhow::{Context, Result};
use baton_service::Service;
use baton_simulator::web;
use clap::Parser;

/// Simulated phones, base stations and servers for Baton
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Plays base stations, and every phone that attaches to one of them
    Radio(radio::Flags),
    /// Takes these addresses and serves HTTP on them, for phones to reach
    Serve {
        #[arg(required = true)]
        addresses: Vec<Ipv4Addr>,
        #[command(flatten)]
        service: baton_service::Flags,
    },
    /// Tells the story of examples/campus.yaml. Run it beside `radio`
    Demo {
        #[command(flatten)]
        phones: device::Naming,
    },
}

#[tokio::main]
async fn main() -> Result<()> {
    match Command::parse() {
        Command::Radio(flags) => radio::run(flags).await,
        Command::Serve { addresses, service } => serve(&addresses, &service).await,
        Command::Demo { phones } => demo::tell(&phones).await,
    }
}

async fn serve(addresses: &[Ipv4Addr], flags: &baton_service::Flags) -> Result<()> {
    let mut service = Service::start(flags, "baton_simulator").await?;
    // On a device of their own, the addresses go when this process does.
    let device = tun_rs::DeviceBuilder::new()
        .name("baton-servers")
        .build_sync();
    let device =
        device.context("creating a TUN device, which needs /dev/net/tun and CAP_NET_ADMIN")?;
    for address in addresses {
        device.add_address_v4(*address, 32)?;
        let listener = TcpListener::bind((*address, web::PORT));
        service.spawn(
            "serving",
            web::serve(listener.with_context(|| format!("listening on {address}"))?),
        );
    }
    service.readiness.set();
    service.run().await
}
