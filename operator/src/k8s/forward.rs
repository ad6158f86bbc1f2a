//! Forwards the changes of Baton's own kinds of object to the core.

use anyhow::Result;
use baton_crds::UserEquipment;
use baton_operator_core::{Change, Input};
use futures::StreamExt;
use kube::{Api, core::DeserializeGuard};

use super::watch::{Watchable, changes, get_json, lenient_changes};
use crate::inputs::InputSender;

/// Forwards every change of one kind for ever. `to_input` is the [`Input`] variant for that kind.
pub async fn forward_objects<K: Watchable>(
    api: Api<DeserializeGuard<K>>,
    inputs: InputSender,
    to_input: fn(Change<K>) -> Input,
) -> Result<()> {
    let mut changes = lenient_changes(api).boxed();
    while let Some(change) = changes.next().await {
        inputs.send(to_input(change)).await?;
    }
    Ok(())
}

/// Forwards every change of a UE for ever.
///
/// Before each list, this sends the status of each UE that cannot be read. The core then gives that
/// UE's addresses and TEIDs to nobody else.
pub async fn forward_ues(
    api: Api<DeserializeGuard<UserEquipment>>,
    inputs: InputSender,
) -> Result<()> {
    let mut changes = changes(api.clone(), "").boxed();
    while let Some(change) = changes.next().await {
        if let Change::Listed(_, unreadable) = &change {
            for name in unreadable {
                let mut ue = get_json(&api, name).await;
                if let Ok(status) = serde_json::from_value(ue["status"].take()) {
                    let input = Input::UnreadableUe(name.clone(), status);
                    inputs.send(input).await?;
                }
            }
        }
        inputs.send(Input::Ues(change)).await?;
    }
    Ok(())
}
