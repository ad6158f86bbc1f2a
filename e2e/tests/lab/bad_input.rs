//! Objects that come in the wrong order, refer to nothing, or conflict with each other.

use anyhow::{Result, ensure};
use baton_e2e::{
    apiserver::Instance,
    eventually,
    lab::{CAMPUS, INTERNET, Lab, Options},
    traffic::ping,
};
use serde_json::json;

use crate::support::{
    packets::assert_perfect,
    setup::{SHORT_GRACE, add_phone, apply_object, patch_spec, phone_manifest},
    status::{hops, programmed, ue_address},
};

#[test]
fn objects_can_be_applied_in_any_order() -> Result<()> {
    let lab = Lab::start(Instance::for_test(), Options::default())?;
    for manifest in CAMPUS.rsplit("\n---\n") {
        lab.apply(manifest)?;
    }
    assert_eq!(
        hops(&lab.settled("phone-1")?.serving),
        "office-0:Local east-0:Anchor"
    );
    ping(&lab.host("phone-1"), INTERNET)?;
    programmed(&lab, "baton --all")
}

#[test]
fn each_conflict_names_its_cause_disturbs_nobody_and_clears_by_itself() -> Result<()> {
    let lab = Lab::campus(Options {
        stations: &["enb-new"],
        ..SHORT_GRACE
    })?;
    let get_versions = "get ue phone-1 phone-2 -o jsonpath={.items[*].metadata.resourceVersion}";
    let versions_before = lab.apiserver.kubectl(get_versions)?;
    let streams = lab.open_udp_flow("phone-1", INTERNET)?.stream(100)?;

    // A phone lacks four things, and names each in turn as the one before is supplied.
    add_phone(&lab, 3, "enb-new", json!({"dataNetwork": "tiny"}))?;
    check_refused(&lab, "phone-3", "DataNetworkNotFound", "DataNetwork tiny")?;
    apply_tiny_network(&lab, "100.64.9.9/32")?;
    let cause = "BaseStation enb-new";
    check_refused(&lab, "phone-3", "BaseStationNotFound", cause)?;
    let station = json!({"address": "198.18.0.13", "trackingArea": 9});
    apply_object(&lab, "BaseStation", "enb-new", station)?;
    check_refused(&lab, "phone-3", "NoServingPool", "enb-new")?;
    let wider_area = json!({"serviceArea": {"trackingAreas": [1, 9]}});
    patch_spec(&lab, "gatewaypool/east", wider_area)?;
    let cause = "overlaps 100.64.0.0/16 of DataNetwork internet";
    check_refused(&lab, "phone-3", "NoAddressPool", cause)?;
    lab.apiserver
        .kubectl("wait --for=condition=Accepted=False datanetwork/tiny")?;
    apply_tiny_network(&lab, "100.70.0.1/32")?;
    check_served(&lab, "phone-3")?;

    // A second phone waits for the network's only address.
    add_phone(&lab, 4, "enb-east", json!({"dataNetwork": "tiny"}))?;
    check_refused(&lab, "phone-4", "AddressPoolExhausted", "DataNetwork tiny")?;
    lab.apiserver.kubectl("delete ue phone-3")?;
    check_served(&lab, "phone-4")?;

    // Of two phones with one IMSI, the older is served.
    lab.apply(&phone_manifest(5, "enb-east", json!({})).replace("0000000005", "0000000004"))?;
    check_refused(&lab, "phone-5", "DuplicateImsi", "phone-4")?;
    lab.apiserver.kubectl("delete ue phone-4")?;
    check_served(&lab, "phone-5")?;

    // The same holds for two phones with one static address.
    for number in [6, 7] {
        add_phone(&lab, number, "enb-east", json!({"ipv4": "100.64.7.7"}))?;
    }
    check_refused(&lab, "phone-7", "DuplicateAddress", "phone-6")?;
    check_served(&lab, "phone-6")?;
    lab.apiserver.kubectl("delete ue phone-6")?;
    check_served(&lab, "phone-7")?;

    // A static address does not displace a session that was given it from the pool.
    let in_use = ue_address(&lab.settled("phone-1")?);
    add_phone(&lab, 8, "enb-east", json!({"ipv4": in_use}))?;
    check_refused(&lab, "phone-8", "DuplicateAddress", "phone-1")?;

    // Conflicts are also events. The campus's own phones have noticed none of this.
    let events = lab.apiserver.kubectl("get events")?;
    assert!(events.contains("belongs to UserEquipment phone-4"));
    assert_eq!(lab.apiserver.kubectl(get_versions)?, versions_before);
    assert_perfect(streams)?;
    programmed(&lab, "datanetworks,basestations --all")
}

#[test]
fn an_address_pool_over_the_transport_network_is_refused_and_cuts_nobody_off() -> Result<()> {
    let lab = Lab::campus(SHORT_GRACE)?;
    let streams = lab.open_udp_flow("phone-1", INTERNET)?.stream(100)?;
    let get_message = "get datanetwork tiny -o jsonpath={.status.conditions[0].message}";
    for (cidr, covered) in [
        ("198.18.0.0/25", "BaseStation enb-east (198.18.0.11)"),
        ("198.18.0.0/30", "the operator (198.18.0.1)"),
        ("10.96.0.0/16", "ServiceCIDR kubernetes (10.96.0.0/24)"),
    ] {
        apply_tiny_network(&lab, cidr)?;
        eventually(|| {
            let message = lab.apiserver.kubectl(get_message)?;
            ensure!(message.contains(cidr) && message.contains(covered), message);
            Ok(())
        })?;
    }

    // A move shows that the gateways still hear the operator and each other.
    assert_perfect(streams)?;
    lab.move_to("phone-2", "enb-west")?;
    check_served(&lab, "phone-2")
}

/// Creates or updates the data network `tiny`, with one address pool in the east.
fn apply_tiny_network(lab: &Lab, cidr: &str) -> Result<()> {
    let spec = json!({"addressPools": [{"pool": "east", "cidr": cidr}]});
    apply_object(lab, "DataNetwork", "tiny", spec)
}

/// Waits until a UE is not Programmed for `reason`, and checks that the message names `cause`.
fn check_refused(lab: &Lab, ue: &str, reason: &str, cause: &str) -> Result<()> {
    let message = lab.refused(ue, reason)?;
    ensure!(message.contains(cause), "{reason}: {message}");
    Ok(())
}

/// Waits until a UE has settled, and checks that it reaches the internet.
fn check_served(lab: &Lab, ue: &str) -> Result<()> {
    lab.settled(ue)?;
    ping(&lab.host(ue), INTERNET)
}
