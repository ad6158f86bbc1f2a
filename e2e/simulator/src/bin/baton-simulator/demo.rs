//! The `demo` subcommand: attach, local breakout and handover on examples/campus.yaml.
//!
//! Every line that the demo prints was just measured, and any unexpected result ends it.

use std::{
    net::{IpAddr, Ipv4Addr},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use baton_crds::UserEquipment;
use baton_simulator::{
    mobility::{Mobility, WAIT_TIMEOUT},
    web::{Download, visit},
};
use kube::{Api, Client};
use tokio::task::block_in_place;

use crate::device::NetnsNaming;

/// The web server on the internet.
const INTERNET: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 10));
/// The web server in the office's engineering subnet.
const OFFICE: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 10));
/// The time for which a connection must go unanswered to count as refused.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(1);
/// The bytes that the download must bring after each handover: a second's worth.
const BYTES_AFTER_HANDOVER: u64 = 2_000_000;

/// Runs the demo against the phones of a `radio` on this machine.
pub async fn run(phones: &NetnsNaming) -> Result<()> {
    let client = Client::try_default().await?;
    let mobility = Mobility(Api::default_namespaced(client));

    println!("\n1. Two phones attach at enb-east.");
    for name in ["phone-1", "phone-2"] {
        let ue = mobility.settled(name).await?;
        println!("   {name} is {}", describe_path(&ue)?);
    }

    println!(
        "\n2. phone-1 is in the engineering team: one bearer reaches the office and the internet."
    );
    let mut download = block_in_place(|| Download::start(&phones.netns("phone-1"), INTERNET))?;
    show_visit(phones, "phone-1", "office", OFFICE)?;
    show_visit(phones, "phone-1", "internet", INTERNET)?;

    println!("\n3. phone-2 is not.");
    show_visit(phones, "phone-2", "internet", INTERNET)?;
    let attempt = block_in_place(|| visit(&phones.netns("phone-2"), OFFICE, REFUSAL_TIMEOUT));
    ensure!(attempt.is_err(), "phone-2 reached the office");
    println!("   phone-2 -> office ({OFFICE}): refused, with no answer in {REFUSAL_TIMEOUT:?}");

    println!("\n4. phone-1 has been downloading from the internet since step 2. Now it moves.");
    for station in ["enb-west", "enb-east"] {
        let began = Instant::now();
        let ue = mobility.hand_over("phone-1", station).await?;
        println!(
            "   after a handover of {:.0?}, phone-1 is {}",
            began.elapsed(),
            describe_path(&ue)?
        );
        block_in_place(|| download.advance(BYTES_AFTER_HANDOVER))?;
    }
    let downloaded = block_in_place(|| download.finish())?;
    println!(
        "   One TCP connection carried {:.1} MB, every byte checked. Its longest pause was {:.0?}.\n",
        downloaded.bytes as f64 / 1e6,
        downloaded.longest_pause
    );
    Ok(())
}

/// Visits a web server from a phone, and prints the delay and the address that the server saw.
fn show_visit(phones: &NetnsNaming, ue: &str, server_name: &str, server: IpAddr) -> Result<()> {
    let began = Instant::now();
    let source = block_in_place(|| visit(&phones.netns(ue), server, WAIT_TIMEOUT))?;
    println!(
        "   {ue} -> {server_name} ({server}): answered in {:.1?}, and saw it come from {source}",
        began.elapsed()
    );
    Ok(())
}

/// Describes the address and the path of a UE's session `internet`.
fn describe_path(ue: &UserEquipment) -> Result<String> {
    let session = ue
        .established("internet")
        .context("the UE has no session named internet")?;
    let path = &session.serving;
    let address = path.ipv4.context("the UE has no address")?;
    let hops: String = path
        .hops
        .iter()
        .map(|hop| format!(" => {} ({:?})", hop.gateway, hop.role))
        .collect();
    Ok(format!("{address}, on {}{hops}", path.base_station))
}
