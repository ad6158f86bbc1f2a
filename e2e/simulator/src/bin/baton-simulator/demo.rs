//! The demo's story. Every line that it prints was just measured, and any surprise ends it.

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
use tokio::task::block_in_place;

use crate::device::Naming;

const INTERNET: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 10));
const OFFICE: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 10));
const REFUSAL_WAIT: Duration = Duration::from_secs(1);

pub async fn tell(phones: &Naming) -> Result<()> {
    let mobility = Mobility(kube::Api::default_namespaced(
        kube::Client::try_default().await?,
    ));
    let reach = |ue: &str, place: &str, server| {
        let began = Instant::now();
        let seen = block_in_place(|| visit(&phones.netns(ue), server, WAIT_TIMEOUT))?;
        println!(
            "   {ue} -> {place} ({server}): answered in {:.1?}, and saw it come from {seen}",
            began.elapsed()
        );
        anyhow::Ok(())
    };

    println!("\n1. Two phones attach at enb-east.");
    for ue in ["phone-1", "phone-2"] {
        println!("   {ue} is {}", describe(&mobility.settled(ue).await?)?);
    }

    println!(
        "\n2. phone-1 is in the engineering team: one bearer reaches the office and the internet."
    );
    let mut download = block_in_place(|| Download::start(&phones.netns("phone-1"), INTERNET))?;
    reach("phone-1", "office", OFFICE)?;
    reach("phone-1", "internet", INTERNET)?;

    println!("\n3. phone-2 is not.");
    reach("phone-2", "internet", INTERNET)?;
    let refusal = block_in_place(|| visit(&phones.netns("phone-2"), OFFICE, REFUSAL_WAIT));
    ensure!(refusal.is_err(), "phone-2 reached the office");
    println!("   phone-2 -> office ({OFFICE}): refused, with no answer in {REFUSAL_WAIT:?}");

    println!("\n4. phone-1 has been downloading from the internet since step 2. Now it moves.");
    for station in ["enb-west", "enb-east"] {
        let began = Instant::now();
        let ue = mobility.hand_over("phone-1", station).await?;
        println!(
            "   after a handover of {:.0?}, phone-1 is {}",
            began.elapsed(),
            describe(&ue)?
        );
        block_in_place(|| download.advance(2_000_000))?;
    }
    let done = block_in_place(|| download.finish())?;
    println!(
        "   One TCP connection carried {:.1} MB, every byte checked. Its longest pause was {:.0?}.\n",
        done.bytes as f64 / 1e6,
        done.longest_pause
    );
    Ok(())
}

fn describe(ue: &UserEquipment) -> Result<String> {
    let path = &ue
        .established("internet")
        .context("the UE has no session named internet")?
        .serving;
    let hops: String = path
        .hops
        .iter()
        .map(|hop| format!(" => {} ({:?})", hop.gateway, hop.role))
        .collect();
    Ok(format!(
        "{}, on {}{hops}",
        path.ipv4.context("the UE has no address")?,
        path.base_station
    ))
}
