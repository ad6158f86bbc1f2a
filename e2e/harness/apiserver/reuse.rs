//! Passes a control plane from one test's lab to the next, which saves that lab six seconds.
//!
//! The processes keep their network namespace alive after its name is removed. The next lab gives
//! that namespace a new name, and plugs it into a new switch. Spare control planes end with the
//! test program.

use std::{fmt::Debug, process::Command, sync::Mutex};

use anyhow::{Result, ensure};
use k8s_openapi::{
    api::{
        core::v1::{Namespace, Node},
        networking::v1::ServiceCIDR,
    },
    apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition,
};
use kube::{Api, Client, Resource, core::Request};
use serde::de::DeserializeOwned;

use super::control_plane::ControlPlane;
use crate::{Netns, process::run, sync::lock};

/// The control planes that no lab uses at present.
static SPARES: Mutex<Vec<ControlPlane>> = Mutex::new(Vec::new());

/// The collections in `default` that are emptied between two labs, as API path and resource.
const COLLECTIONS: [(&str, &str); 10] = [
    ("apis/baton.dev/v1alpha1", "userequipments"),
    ("apis/baton.dev/v1alpha1", "subnets"),
    ("apis/baton.dev/v1alpha1", "localnetworks"),
    ("apis/baton.dev/v1alpha1", "datanetworks"),
    ("apis/baton.dev/v1alpha1", "basestations"),
    ("apis/baton.dev/v1alpha1", "gatewaypools"),
    ("api/v1", "secrets"),
    ("api/v1", "events"),
    ("api/v1", "pods"),
    ("apis/coordination.k8s.io/v1", "leases"),
];

/// Takes a spare control plane, if there is one, and gives its network namespace the name `core`.
pub(super) fn take_spare(core: &Netns) -> Result<Option<ControlPlane>> {
    let Some(control_plane) = lock(&SPARES).pop() else {
        return Ok(None);
    };
    let process_id = control_plane.etcd.id().to_string();
    run(
        Command::new("ip").args(["netns", "attach", &core.0, &process_id]),
        "",
    )?;
    Ok(Some(control_plane))
}

/// Unplugs an emptied control plane from its lab's switch, and keeps it for the next lab.
pub(super) fn keep_as_spare(control_plane: ControlPlane, core: &Netns) -> Result<()> {
    core.ip("link delete transport")?;
    lock(&SPARES).push(control_plane);
    Ok(())
}

/// Deletes what a lab has made in `default`.
///
/// This fails if the lab has changed anything outside `default`, which is not so simple to undo.
pub(super) async fn delete_objects(client: &Client) -> Result<()> {
    ensure_unchanged::<CustomResourceDefinition>(client, 6).await?;
    ensure_unchanged::<Namespace>(client, 4).await?;
    ensure_unchanged::<Node>(client, 0).await?;
    ensure_unchanged::<ServiceCIDR>(client, 1).await?;
    for (api, resource) in COLLECTIONS {
        let request = Request::new(format!("/{api}/namespaces/default/{resource}"))
            .delete_collection(&Default::default(), &Default::default())?;
        client.request_text(request).await?;
    }
    Ok(())
}

/// Fails unless a cluster-scoped kind has as many objects as in a new lab, none of them edited.
async fn ensure_unchanged<K>(client: &Client, count_in_new_lab: usize) -> Result<()>
where
    K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned + Send,
{
    let api = Api::<K>::all(client.clone());
    let objects = api.list_metadata(&Default::default()).await?.items;
    let is_edited = objects
        .iter()
        .any(|object| object.metadata.generation > Some(1));
    ensure!(
        !is_edited && objects.len() == count_in_new_lab,
        "the lab has changed the cluster"
    );
    Ok(())
}
