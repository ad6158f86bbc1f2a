//! The seeds of the targets that read files: checkpoints, manifests and SIM vendors' lists.

use baton_gateway::checkpoint::{Checkpoint, frame};
use baton_proto::{self as wire, Encoding};

use crate::{fixture, steps};

/// Manifests in which one UE gets a path, through a local network that has a schedule.
const SMALL_CAMPUS: &str = "
{apiVersion: baton.dev/v1alpha1, kind: GatewayPool, metadata: {name: a}, spec: {replicas: 2, serviceArea: {trackingAreas: [1]}}}
---
{apiVersion: baton.dev/v1alpha1, kind: DataNetwork, metadata: {name: a}, spec: {addressPools: [{pool: a, cidr: 100.64.0.0/30}]}}
---
{apiVersion: baton.dev/v1alpha1, kind: BaseStation, metadata: {name: a}, spec: {address: 192.0.2.1, trackingArea: 1, localNetworks: [a]}}
---
{apiVersion: baton.dev/v1alpha1, kind: LocalNetwork, metadata: {name: a}, spec: {gatewayPool: a, cidrs: [10.0.0.0/8],
 access: [{selector: {}, schedule: {timeZone: UTC, windows: [{from: '22:00', to: '06:00:30'}]}}]}}
---
{apiVersion: baton.dev/v1alpha1, kind: UserEquipment, metadata: {name: a},
 spec: {imsi: '001011', sessions: [{name: a, dataNetwork: a}], attachment: {baseStation: a}}}
";

/// One entry that uses most fields, both as steps and in a whole file.
pub fn checkpoint() -> Vec<Vec<u8>> {
    let snapshot = fixture::snapshot();
    let session = &snapshot.put[0];
    let stored = wire::KeptSession {
        id: session.id.clone(),
        rules: session.encode_to_vec(),
        slot: 1,
        began: 1,
    };
    let record = wire::UsageRecord {
        session: session.id.clone(),
        end: 2,
        ..Default::default()
    };
    let entry = wire::CheckpointEntry {
        config: snapshot.config,
        put: vec![stored],
        closed: vec![record; 2],
        delivered: 1,
        ..Default::default()
    };
    // The target `checkpoint` ignores a step's kind.
    let as_steps = steps::encode(0, &entry.encode_to_vec()).repeat(2);
    let as_file = [Checkpoint::default().encode(), frame(&entry)].concat();
    vec![as_steps, as_file]
}

/// A small campus.
pub fn manifests() -> Vec<Vec<u8>> {
    vec![SMALL_CAMPUS.into()]
}

/// The example list, and one whose IMSI is quoted as a spreadsheet's formula.
pub fn sheet() -> Vec<Vec<u8>> {
    vec![
        include_bytes!("../../../../examples/sims.csv").into(),
        b"imsi,apn,ip\n\"=\"\"001011\"\"\",ims,100.64.0.9\n".into(),
    ]
}

#[test]
fn the_manifests_seed_gets_as_far_as_a_path() {
    let plan = kubectl_baton::plan_of(SMALL_CAMPUS.as_bytes()).expect("the manifests are valid");
    assert!(plan.contains("└──> a"), "{plan}");
}
