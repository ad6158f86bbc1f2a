//! Turns a Kubernetes watch into an endless stream of [`Change`]s.
//!
//! An object may be unreadable, for example because a later release has written a value that this
//! one does not know. One such object must not stop the watch of all the others, so each is decoded
//! on its own, through kube's [`DeserializeGuard`].

use std::{fmt::Debug, time::Duration};

use baton_crds::Name;
use baton_operator_core::Change;
use futures::{Stream, StreamExt, stream::BoxStream};
use kube::{
    Api, Resource, ResourceExt,
    api::DynamicObject,
    core::{ApiResource, DeserializeGuard},
    runtime::{watcher, watcher::Event},
};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::lenient_decode;

/// The pause after a failed request.
const RETRY_DELAY: Duration = Duration::from_secs(1);

/// How long one watch request lasts.
///
/// This is short because a watch whose server has vanished stays silent, and is noticed only when
/// it should have ended.
const WATCH_TIMEOUT_SECONDS: u32 = 30;

/// The annotation in which `kubectl apply` keeps a copy of the whole object.
const LAST_APPLIED_ANNOTATION: &str = "kubectl.kubernetes.io/last-applied-configuration";

/// A kind of object that can be watched.
pub trait Watchable:
    Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned + Send + 'static
{
}

impl<K> Watchable for K where
    K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned + Send + 'static
{
}

/// The events of kube's watcher, which lists again by itself whenever it has to.
type WatchEvents<K> = BoxStream<'static, watcher::Result<Event<DeserializeGuard<K>>>>;

/// Watches for ever the objects that match the label selector `labels`.
///
/// The first change is a [`Change::Listed`]. An object that cannot be read is logged, and counts as
/// unchanged.
pub fn changes<K: Watchable>(
    api: Api<DeserializeGuard<K>>,
    labels: &str,
) -> impl Stream<Item = Change<K>> + use<K> {
    let config = watcher::Config::default()
        .labels(labels)
        .timeout(WATCH_TIMEOUT_SECONDS);
    let events = watcher(api, config).boxed();
    futures::stream::unfold(events, async |mut events| {
        let change = next_change(&mut events).await?;
        Some((change, events))
    })
}

/// Watches like [`changes`], but the first list also has what can be read of unreadable objects.
///
/// Later lists do not, because what was last known of an object is better than a part of it.
pub fn lenient_changes<K: Watchable>(
    api: Api<DeserializeGuard<K>>,
) -> impl Stream<Item = Change<K>> + use<K> {
    let numbered_changes = changes(api.clone(), "").enumerate();
    numbered_changes.then(move |(index, mut change)| {
        let api = api.clone();
        async move {
            if index == 0
                && let Change::Listed(objects, unreadable) = &mut change
            {
                for name in unreadable {
                    if let Some(object) = get_leniently(&api, name).await {
                        objects.push(object);
                    }
                }
            }
            change
        }
    })
}

/// Reads events until they amount to a change. The events of a list amount to one change.
async fn next_change<K: Watchable>(events: &mut WatchEvents<K>) -> Option<Change<K>> {
    let mut listed = Vec::new();
    let mut unreadable = Vec::new();
    let mut last_error = String::new();
    loop {
        match events.next().await? {
            Ok(Event::Init) => {
                listed.clear();
                unreadable.clear();
            }
            Ok(Event::InitApply(object)) => match decoded(object) {
                Ok(object) => listed.push(object),
                Err(name) => unreadable.push(name),
            },
            Ok(Event::InitDone) => return Some(Change::Listed(listed, unreadable)),
            Ok(Event::Apply(object)) => {
                if let Ok(object) = decoded(object) {
                    return Some(Change::Applied(Box::new(object)));
                }
            }
            Ok(Event::Delete(object)) => return Some(Change::Deleted(Name(object.name_any()))),
            Err(error) => {
                let message = error.to_string();
                if message != last_error {
                    tracing::warn!(kind = %K::kind(&()), %error, "cannot watch; retrying");
                    last_error = message;
                }
                tokio::time::sleep(RETRY_DELAY).await;
            }
        }
    }
}

/// Returns the object if it could be decoded. Otherwise logs why not, and returns its name.
fn decoded<K: Watchable>(guard: DeserializeGuard<K>) -> Result<K, Name> {
    let name = Name(guard.name_any());
    match guard.0 {
        Ok(object) => Ok(compact(object)),
        Err(invalid) => {
            let kind = K::kind(&());
            tracing::error!(%kind, %name, error = invalid.error, "cannot read an object");
            Err(name)
        }
    }
}

/// Fetches an object, and decodes it without the fields that cannot be read.
async fn get_leniently<K: Watchable>(api: &Api<DeserializeGuard<K>>, name: &Name) -> Option<K> {
    let partial = lenient_decode::decode::<K>(get_json(api, name).await)?;
    let kind = K::kind(&());
    let fields = partial.dropped_fields;
    tracing::error!(%kind, %name, ?fields, "serving an object without some fields");
    Some(compact(partial.object))
}

/// Fetches an object as plain JSON, which is null if the object does not exist.
///
/// This retries until the API server answers.
pub(super) async fn get_json<K: Watchable>(api: &Api<DeserializeGuard<K>>, name: &Name) -> Value {
    let untyped_api = Api::<DynamicObject>::namespaced_with(
        api.clone().into_client(),
        api.namespace().unwrap_or_default(),
        &ApiResource::erase::<K>(&()),
    );
    loop {
        match untyped_api.get_opt(&name.0).await {
            Ok(object) => return json!(object),
            Err(_) => tokio::time::sleep(RETRY_DELAY).await,
        }
    }
}

/// Shrinks an object that will stay in memory, by dropping the metadata that nothing here reads.
fn compact<K: Watchable>(mut object: K) -> K {
    object.meta_mut().managed_fields = None;
    object.annotations_mut().remove(LAST_APPLIED_ANNOTATION);
    // A clone lacks the spare capacity that parsing leaves in lists.
    object.clone()
}
