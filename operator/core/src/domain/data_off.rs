//! The notice that a UE has turned mobile data off or on.

use baton_crds::{Imsi, Registration, UserEquipment};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::ObjectReference;
use kube::{Resource, ResourceExt};

/// A change of a UE's 3GPP PS Data Off status.
#[derive(Clone, Debug)]
pub struct DataOffChange {
    pub ue: ObjectReference,
    /// An ID that is the same if two operators both see the change.
    pub id: String,
    pub imsi: Imsi,
    /// Whether data is off from now on.
    pub data_off: bool,
    /// Whether the UE is registered with IMS.
    pub ims_registered: bool,
    /// When the operator saw the change.
    pub time: Timestamp,
}

impl DataOffChange {
    pub(super) fn new(ue: &UserEquipment, time: Timestamp) -> Self {
        let uid = ue.uid().unwrap_or_default();
        let generation = ue.metadata.generation.unwrap_or_default();
        let registration = ue.spec.attachment.as_ref().and_then(|it| it.registration);
        Self {
            ue: ue.object_ref(&()),
            id: format!("{uid}-{generation}"),
            imsi: ue.spec.imsi.clone(),
            data_off: ue.spec.data_off,
            ims_registered: registration == Some(Registration::Ims),
            time,
        }
    }
}
