//! Simulated phones, base stations and their MME or AMF, driven by UserEquipment objects.
//!
//! `radio` is the main subcommand, and has two halves:
//!
//! - Packets go from a phone's TUN [`device`], through the queues of its [`bearer`]s, to a base
//!   [`station`]'s GTP-U socket, and back. [`phone`] decides which station the phone can hear.
//! - [`controller`] watches the objects, and runs one [`signalling`] task for each phone. That task
//!   plays the control plane: it follows the objects, and writes the stations' TEIDs into them.

mod annotations;
mod bearer;
mod controller;
mod demo;
mod device;
mod phone;
mod radio;
mod roaming;
mod signalling;
mod station;
mod sync;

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
    /// Runs a short demonstration on examples/campus.yaml. Run it beside `radio`
    Demo {
        #[command(flatten)]
        phones: device::NetnsNaming,
    },
}

#[tokio::main]
async fn main() -> Result<()> {
    match Command::parse() {
        Command::Radio(flags) => controller::run(flags).await,
        Command::Serve { addresses, service } => serve(&addresses, &service).await,
        Command::Demo { phones } => demo::run(&phones).await,
    }
}

/// Runs the `serve` subcommand: a web server on each of these addresses.
async fn serve(addresses: &[Ipv4Addr], flags: &baton_service::Flags) -> Result<()> {
    let mut service = Service::start(flags, "baton_simulator").await?;
    // The addresses are on a device of their own, so that they go when this process does.
    let device = tun_rs::DeviceBuilder::new()
        .name("baton-servers")
        .build_sync()
        .context("creating a TUN device, which needs /dev/net/tun and CAP_NET_ADMIN")?;
    for address in addresses {
        device.add_address_v4(*address, 32)?;
        let listener = TcpListener::bind((*address, web::PORT))
            .with_context(|| format!("listening on {address}"))?;
        service.spawn("serving", web::serve(listener));
    }
    service.readiness.set();
    service.run().await
}
