//! A gateway's process ends, and another takes its place.

use baton_crds::Engine;

use super::*;
use crate::usage::{records, total, volume};

#[test]
fn a_killed_gateways_fast_path_forwards_on_and_its_successor_adopts_everything() -> Result<()> {
    let lab = campus()?;
    lab.serve(INTERNET)?;
    let (before, counted) = (
        lab.settled("phone-1")?,
        lab.open_udp_flow("phone-2", INTERNET)?,
    );
    let (mut download, streams) = (
        Download::start(&lab.host("phone-1"), INTERNET)?,
        stream(&lab, "phone-1", INTERNET)?,
    );
    let mut exchanges = Vec::new();
    for size in [100, 200] {
        download.advance(200_000)?;
        lab.kill("east-0");
        if engine() != Engine::UserSpace {
            counted.exchange(&vec![0; size])?;
            exchanges.push(size as u64);
            download.advance(200_000)?;
        }
        lab.revive("east-0");
        lab.until_metric("east-0", "_connected", |connected| connected == 1)?;
        // Its sockets are connected, so this passes only through the same NAT binding.
        counted.exchange(&[0; 7])?;
        exchanges.push(7);
    }
    download.finish()?;
    let outage = outage("gateway killed twice", streams)?;
    assert!(outage == NONE || engine() == Engine::UserSpace);
    assert_eq!(
        lab.settled("phone-1")?.serving.hops.last(),
        before.serving.hops.last()
    );
    lab.apiserver.kubectl("delete ue phone-2")?;
    assert_eq!(
        total(
            &records(&lab, "phone-2", |records| !records.is_empty())?,
            "core"
        ),
        volume(1, &exchanges)
    );
    Ok(())
}

#[test]
fn with_no_operator_a_gateway_starts_from_its_checkpoint_unless_that_is_damaged() -> Result<()> {
    let mut lab = campus()?;
    let _counted = lab.open_udp_flow("phone-2", INTERNET)?;
    let streams = stream(&lab, "phone-1", INTERNET)?;
    lab.operators[0].kill();
    lab.until_metric("east-0", "_connected", |connected| connected == 0)?;
    // A clean stop leaves nothing in the kernel, and closes records that nobody takes.
    lab.signal("east-0", Signal::SIGTERM)?;
    wait_for(|| Ok(std::fs::read_to_string(lab.apiserver.log("east-0"))?.contains("draining")))?;
    assert!(
        lab.process("east-0", |process| process.terminate())?
            .success()
    );
    eventually(|| lab.fetch("east-0", "/readyz"))?;
    ping(&lab.host("phone-1"), INTERNET)?;
    outage("restart with no operator", streams)?;

    lab.kill("west-0");
    let mut bytes = std::fs::read(lab.checkpoint("west-0"))?;
    bytes[40] ^= 1;
    std::fs::write(lab.checkpoint("west-0"), bytes)?;
    lab.revive("west-0");
    assert!(
        eventually(|| lab.fetch("west-0", "/healthz"))
            .and(lab.fetch("west-0", "/readyz"))
            .is_err()
    );
    lab.restart_operator()?;
    eventually(|| {
        let warnings = lab
            .apiserver
            .kubectl("get gatewaypool west -o jsonpath={..warnings}")?;
        warnings
            .contains("checkpoint: it is damaged")
            .then_some(())
            .context(warnings)
    })?;
    records(&lab, "phone-2", |records| {
        total(records, "core") == volume(1, &[])
    })?;
    lab.hand_over("phone-1", "enb-west")?;
    ping(&lab.host("phone-1"), INTERNET)
}

#[test]
fn a_gateway_that_comes_back_at_a_new_address_has_its_sessions_again() -> Result<()> {
    let lab = campus()?;
    route_egress(&lab, "Relay")?;
    let before = lab.hand_over("phone-2", "enb-west")?;
    for (index, gateway) in ["west-0", "east-0"].into_iter().enumerate() {
        let streams = stream(&lab, "phone-2", INTERNET)?;
        lab.replace(gateway)?;
        let has_moved = |session: &SessionStatus| {
            session.serving.hops[index].address != before.serving.hops[index].address
        };
        lab.until("phone-2", "readdressed", |ue| {
            is_settled(ue) && ue.established("internet").is_some_and(has_moved)
        })?;
        until_online(&lab, "phone-2", INTERNET)?;
        outage("pod replaced", streams)?;
    }
    let after = lab.settled("phone-2")?;
    assert_eq!(
        (address(&after), after.serving.uplink.teid),
        (address(&before), before.serving.uplink.teid)
    );
    until_column(
        &lab,
        "west",
        "address",
        &after.serving.uplink.address.to_string(),
    )
}
