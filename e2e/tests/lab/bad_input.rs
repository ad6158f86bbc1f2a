use baton_e2e::{apiserver::Instance, lab::CAMPUS};

use super::*;

#[test]
fn objects_can_be_applied_in_any_order() -> Result<()> {
    let lab = Lab::start(Instance::for_test(), Options::default())?;
    for manifest in Vec::from_iter(CAMPUS.split("\n---\n")).into_iter().rev() {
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
    let versions = || {
        lab.apiserver
            .kubectl("get ue phone-1 phone-2 -o jsonpath={.items[*].metadata.resourceVersion}")
    };
    let (before, streams) = (
        versions()?,
        lab.open_udp_flow("phone-1", INTERNET)?.stream(100)?,
    );
    let says = |ue: &str, reason: &str, cause: &str| {
        let message = lab.refused(ue, reason)?;
        ensure!(message.contains(cause), "{reason}: {message}");
        Ok(())
    };
    let mended = |ue: &str| lab.settled(ue).and_then(|_| ping(&lab.host(ue), INTERNET));
    let network = |name: &str, cidr: &str| {
        lab.apply(&object(
            "DataNetwork",
            name,
            json!({"addressPools": [{"pool": "east", "cidr": cidr}]}),
        ))
    };

    lab.apply(&phone(3, "enb-new", json!({"dataNetwork": "tiny"})))?;
    says("phone-3", "DataNetworkNotFound", "DataNetwork tiny")?;
    network("tiny", "100.64.9.9/32")?;
    says("phone-3", "BaseStationNotFound", "BaseStation enb-new")?;
    lab.apply(&object(
        "BaseStation",
        "enb-new",
        json!({"address": "198.18.0.13", "trackingArea": 9}),
    ))?;
    says("phone-3", "NoServingPool", "enb-new")?;
    lab.patch(
        "gatewaypool/east",
        json!({"spec": {"serviceArea": {"trackingAreas": [1, 9]}}}),
    )?;
    says(
        "phone-3",
        "NoAddressPool",
        "overlaps 100.64.0.0/16 of DataNetwork internet",
    )?;
    lab.apiserver
        .kubectl("wait --for=condition=Accepted=False datanetwork/tiny")?;
    network("tiny", "100.70.0.1/32")?;
    mended("phone-3")?;

    lab.apply(&phone(4, "enb-east", json!({"dataNetwork": "tiny"})))?;
    says("phone-4", "AddressPoolExhausted", "DataNetwork tiny")?;
    lab.apiserver.kubectl("delete ue phone-3")?;
    mended("phone-4")?;

    lab.apply(&phone(5, "enb-east", json!({})).replace("0000000005", "0000000004"))?;
    says("phone-5", "DuplicateImsi", "phone-4")?;
    lab.apiserver.kubectl("delete ue phone-4")?;
    mended("phone-5")?;

    for number in [6, 7] {
        lab.apply(&phone(number, "enb-east", json!({"ipv4": "100.64.7.7"})))?;
    }
    says("phone-7", "DuplicateAddress", "phone-6")?;
    mended("phone-6")?;
    lab.apiserver.kubectl("delete ue phone-6")?;
    mended("phone-7")?;

    lab.apply(&phone(
        8,
        "enb-east",
        json!({"ipv4": address(&lab.settled("phone-1")?)}),
    ))?;
    says("phone-8", "DuplicateAddress", "phone-1")?;
    assert!(
        lab.apiserver
            .kubectl("get events")?
            .contains("belongs to UserEquipment phone-4")
    );
    assert_eq!(versions()?, before);
    assert!(
        streams
            .finish()?
            .iter()
            .all(traffic::StreamCounts::is_perfect)
    );
    programmed(&lab, "datanetworks,basestations --all")
}
