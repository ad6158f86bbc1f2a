//! Keeps a copy of the namespace's objects up to date, with a watch for each kind.

use std::{collections::BTreeMap, mem, sync::Arc, time::Duration};

use baton_crds::{BaseStation, DataNetwork, GatewayPool, LocalNetwork, Subnet, UserEquipment};
use futures::StreamExt;
use kube::{
    Api, ResourceExt,
    core::DeserializeGuard,
    runtime::watcher::{self, Event, watcher},
};
use tokio::sync::watch;

use crate::{
    cluster::{Cluster, error_message},
    kind::Object,
};

/// How long each watch request lasts, in seconds.
const WATCH_TIMEOUT_SECONDS: u32 = 30;
/// How long to wait before a failed watch is started again.
const RETRY_DELAY: Duration = Duration::from_secs(2);

/// The cache, in a channel that wakes its subscribers at each change.
pub type SharedCache = Arc<watch::Sender<Cache>>;

/// The objects of one namespace.
#[derive(Default)]
pub struct Cache {
    pub namespace: String,
    pub pools: Store<GatewayPool>,
    pub stations: Store<BaseStation>,
    pub data_networks: Store<DataNetwork>,
    pub local_networks: Store<LocalNetwork>,
    pub subnets: Store<Subnet>,
    pub ues: Store<UserEquipment>,
}

/// The objects of one kind.
pub struct Store<K> {
    /// The objects by name.
    pub objects: BTreeMap<String, K>,
    /// Why the objects may not be current, for the page to show.
    notice: Option<String>,
}

impl<K> Default for Store<K> {
    fn default() -> Self {
        Self {
            objects: BTreeMap::new(),
            notice: Some("Loading…".into()),
        }
    }
}

impl Cache {
    /// Why the cache may not be current: the notice of the first kind that has one.
    pub fn notice(&self) -> Option<&str> {
        let notices = [
            &self.pools.notice,
            &self.stations.notice,
            &self.data_networks.notice,
            &self.local_networks.notice,
            &self.subnets.notice,
            &self.ues.notice,
        ];
        notices.into_iter().find_map(Option::as_deref)
    }
}

/// Returns an empty cache, and starts the tasks that fill it.
pub fn spawn_watchers(cluster: &Cluster) -> SharedCache {
    let cache = Arc::new(watch::Sender::new(Cache {
        namespace: cluster.namespace.clone(),
        ..Cache::default()
    }));
    KindWatcher::spawn(cluster, &cache, |cache| &mut cache.pools);
    KindWatcher::spawn(cluster, &cache, |cache| &mut cache.stations);
    KindWatcher::spawn(cluster, &cache, |cache| &mut cache.data_networks);
    KindWatcher::spawn(cluster, &cache, |cache| &mut cache.local_networks);
    KindWatcher::spawn(cluster, &cache, |cache| &mut cache.subnets);
    KindWatcher::spawn(cluster, &cache, |cache| &mut cache.ues);
    cache
}

/// The task that keeps one kind's store up to date.
struct KindWatcher<K> {
    api: Api<DeserializeGuard<K>>,
    cache: SharedCache,
    /// Picks the kind's store out of the cache.
    store: fn(&mut Cache) -> &mut Store<K>,
}

impl<K: Object> KindWatcher<K> {
    /// Starts to watch the kind whose store `store` picks.
    fn spawn(cluster: &Cluster, cache: &SharedCache, store: fn(&mut Cache) -> &mut Store<K>) {
        let task = Self {
            api: cluster.api(),
            cache: cache.clone(),
            store,
        };
        tokio::spawn(task.run());
    }

    /// Watches for ever.
    ///
    /// After an error the watch is started anew rather than resumed. A resumed watch says nothing
    /// until an object changes, so the notice would stay; a new one begins with a list.
    async fn run(self) {
        while let Err(error) = self.watch().await {
            let why = error_message(&error.into());
            let notice = format!("What is shown may be out of date: {why}");
            self.update(|store| store.notice = Some(notice));
            tokio::time::sleep(RETRY_DELAY).await;
        }
    }

    /// Lists the kind and then applies its changes, until the first error.
    async fn watch(&self) -> Result<(), watcher::Error> {
        let config = watcher::Config::default().timeout(WATCH_TIMEOUT_SECONDS);
        let mut events = watcher(self.api.clone(), config).boxed();
        // A list replaces the store only when it is complete.
        let mut listed = BTreeMap::new();
        while let Some(event) = events.next().await {
            match event? {
                Event::Init => listed.clear(),
                Event::InitApply(object) => insert_readable(&mut listed, object),
                Event::InitDone => self.update(|store| store.objects = mem::take(&mut listed)),
                Event::Apply(object) => {
                    self.update(|store| insert_readable(&mut store.objects, object));
                }
                Event::Delete(object) => self.update(|store| {
                    store.objects.remove(&object.name_any());
                }),
            }
        }
        Ok(())
    }

    /// Clears the store's notice, edits the store, and wakes the cache's subscribers.
    fn update(&self, edit: impl FnOnce(&mut Store<K>)) {
        self.cache.send_modify(|cache| {
            let store = (self.store)(cache);
            store.notice = None;
            edit(store);
        });
    }
}

/// Stores an object unless it cannot be read, without the bulky metadata that the map does not use.
fn insert_readable<K: Object>(objects: &mut BTreeMap<String, K>, object: DeserializeGuard<K>) {
    let Ok(mut object) = object.0 else {
        return;
    };
    object.meta_mut().managed_fields = None;
    object.meta_mut().annotations = None;
    objects.insert(object.name_any(), object);
}
