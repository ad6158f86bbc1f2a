//! The lab that these tests run in, and `handset`, the UE that their MME attaches.

use anyhow::{Result, ensure};
use baton_crds::{SessionStatus, UserEquipment};
use baton_e2e::{
    lab::{Lab, Options},
    source,
};
use serde_json::json;

use crate::support::{
    setup::{SHORT_GRACE, reconfigure},
    status::{current_ue, internet_session, programmed},
};

/// The name of the UE in `examples/mme.yaml`, an engineer's.
pub const HANDSET: &str = "handset";
/// The handset's IMSI.
pub const IMSI: &str = "001010000000003";
/// An IMSI that no UE declares.
pub const GUEST_IMSI: &str = "001010000000099";

/// Flags that make the front end retransmit soon, and so often that a starved test still hears it.
pub const RETRANSMISSION_FLAGS: &[&str] = &["--response-timeout=300ms", "--retries=200"];

/// Starts the campus with an S11 front end that has these further flags, and `examples/mme.yaml`.
///
/// That file adds the handset, and the eNBs `real-east`, which reaches the office, and `real-west`.
pub fn with_enbs(flags: &[&str]) -> Result<Lab> {
    let lab = Lab::campus(Options {
        s11: Some(&[RETRANSMISSION_FLAGS, flags].concat()),
        ..SHORT_GRACE
    })?;
    lab.apply(&std::fs::read_to_string(source("examples/mme.yaml"))?)?;
    programmed(&lab, "basestation/real-east basestation/real-west")?;
    // This wait also gives the front end's watches time to show the new objects.
    lab.until(HANDSET, "detached", |ue| ue.status.is_some())?;
    Ok(lab)
}

/// Returns the handset's session as it is now, and fails unless the handset is Programmed.
///
/// No wait is needed, because the front end answers a request only once that holds.
pub fn handset_session(lab: &Lab) -> Result<SessionStatus> {
    let ue = current_ue(lab, HANDSET)?;
    ensure!(ue.is_programmed(), "{:?}", ue.status);
    internet_session(&ue)
}

/// Waits until the front end has removed the handset's attachment.
pub fn until_detached(lab: &Lab) -> Result<()> {
    lab.until(HANDSET, "detached", |ue| ue.spec.attachment.is_none())?;
    Ok(())
}

/// Whether a UE has the annotation in which the front end keeps its S11 context.
pub fn has_s11_context(ue: &UserEquipment) -> bool {
    let annotations = ue.metadata.annotations.as_ref();
    annotations.is_some_and(|all| all.contains_key(baton_crds::S11_CONTEXT))
}

/// Lets IMSIs that no UE declares attach to the data network `internet`.
pub fn admit_guests(lab: &Lab) -> Result<()> {
    let spec = json!({"admitUnknownImsis": true});
    reconfigure(lab, "datanetwork/internet", spec)
}

/// Returns kubectl's names of the UEs that the front end has created for guests, one a line.
pub fn list_guests(lab: &Lab) -> Result<String> {
    lab.apiserver
        .kubectl("get ue -l s11.baton.dev/guest -o name")
}
