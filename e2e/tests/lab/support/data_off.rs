//! Switches data off, and checks that gateways then drop traffic.

use anyhow::Result;
use baton_crds::SessionStatus;
use baton_e2e::{eventually, lab::Lab, traffic::UdpFlow};
use serde_json::{Value, json};

use super::setup::{edit_ue, reconfigure};

/// The series that counts the packets that a gateway dropped because data is off.
pub const DATA_OFF_DROPS: &str = r#"{reason="data_off"}"#;

/// Switches a UE's data off, and returns its first session once it has settled.
pub fn switch_data_off(lab: &Lab, ue: &str) -> Result<SessionStatus> {
    edit_ue(lab, ue, json!({"dataOff": true}))
}

/// Switches a UE's data on again, and returns its first session once it has settled.
pub fn switch_data_on(lab: &Lab, ue: &str) -> Result<SessionStatus> {
    edit_ue(lab, ue, json!({"dataOff": false}))
}

/// Patches the `dataOff` of the data network `internet`.
pub fn set_data_off_policy(lab: &Lab, policy: Value) -> Result<()> {
    reconfigure(lab, "datanetwork/internet", json!({"dataOff": policy}))
}

/// Checks that `gateway` drops what `send` sends, because data is off.
pub fn check_blocked(
    lab: &Lab,
    gateway: &str,
    send: impl FnOnce() -> std::io::Result<usize>,
) -> Result<()> {
    let before = eventually(|| lab.metric(gateway, DATA_OFF_DROPS))?;
    send()?;
    lab.wait_for_metric(gateway, DATA_OFF_DROPS, |count| count > before)?;
    Ok(())
}

/// Checks that a flow's uplink is blocked at one gateway, and its downlink at another or the same.
pub fn check_flow_blocked(
    lab: &Lab,
    flow: &UdpFlow,
    uplink_at: &str,
    downlink_at: &str,
) -> Result<()> {
    check_blocked(lab, uplink_at, || flow.phone.send(b"blocked"))?;
    check_blocked(lab, downlink_at, || flow.server.send(b"blocked"))
}
