use baton_crds::{Imsi, Registration, UserEquipment};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::ObjectReference;
use kube::{Resource, ResourceExt};

/// A UE has turned mobile data off or on.
#[derive(Clone, Debug)]
pub struct DataOffChange {
    pub ue: ObjectReference,
    /// The same if two operators both see it.
    pub id: String,
    pub imsi: Imsi,
    pub data_off: bool,
    pub ims_registered: bool,
    pub time: Timestamp,
}

impl DataOffChange {
    pub(super) fn new(ue: &UserEquipment, time: Timestamp) -> Self {
        Self {
            ue: ue.object_ref(&()),
            id: format!(
                "{}-{}",
                ue.uid().unwrap_or_default(),
                ue.metadata.generation.unwrap_or_default()
            ),
            imsi: ue.spec.imsi.clone(),
            data_off: ue.spec.data_off,
            ims_registered: ue
                .spec
                .attachment
                .iter()
                .any(|a| a.registration == Some(Registration::Ims)),
            time,
        }
    }
}
