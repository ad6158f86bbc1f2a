//! The `radio` subcommand, which watches UserEquipment objects and runs a task for each phone.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use anyhow::Result;
use baton_crds::{S11_CONTEXT, UserEquipment};
use baton_service::{Readiness, Service};
use futures::StreamExt;
use kube::{
    ResourceExt,
    runtime::{WatchStreamExt, watcher, watcher::Event},
};
use tokio::{sync::watch, task::JoinSet};

use crate::{
    radio::{Flags, Radio, UeObjects},
    signalling,
};

/// Runs the `radio` subcommand until the process is told to stop.
pub async fn run(flags: Flags) -> Result<()> {
    let mut service = Service::start(&flags.service, "baton_simulator").await?;
    let radio = Radio::start(flags, &mut service).await?;
    service.spawn("following UEs", watch_ues(radio, service.readiness.clone()));
    service.run().await
}

/// Passes every change to a UE on to its phone's task. Returns only if such a task panics.
async fn watch_ues(radio: Arc<Radio>, readiness: Readiness) -> Result<()> {
    let namespaces = radio.namespaces();
    let mut watches = Vec::new();
    for namespace in &namespaces {
        let api = radio.mobility(namespace).0;
        let events = watcher(api, watcher::Config::default()).default_backoff();
        watches.push(events.map(move |event| (namespace, event)).boxed());
    }
    let mut events = futures::stream::select_all(watches);

    let mut phones = Phones::new(radio);
    loop {
        let (namespace, event) = tokio::select! {
            Some(event) = events.next() => event,
            Some(Err(panic)) = phones.tasks.join_next() => return Err(panic.into()),
        };
        match event {
            Ok(Event::Init) => phones.begin_listing(namespace),
            Ok(Event::InitApply(ue) | Event::Apply(ue)) => phones.apply(namespace, ue),
            Ok(Event::Delete(ue)) => phones.remove_object(namespace, &ue.name_any()),
            Ok(Event::InitDone) => {
                phones.end_listing(namespace);
                readiness.set();
            }
            Err(error) => tracing::warn!(%error, "cannot watch UEs; retrying"),
        }
    }
}

/// The phones' signalling tasks. Objects of one name in different namespaces are the same phone.
struct Phones {
    radio: Arc<Radio>,
    /// The channel that shows each phone's task its objects, by the phone's name.
    objects: HashMap<String, watch::Sender<UeObjects>>,
    tasks: JoinSet<()>,
    /// The names that each namespace has shown since its watch last began to list it.
    listed: HashMap<String, HashSet<String>>,
}

impl Phones {
    fn new(radio: Arc<Radio>) -> Self {
        Self {
            radio,
            objects: HashMap::new(),
            tasks: JoinSet::new(),
            listed: HashMap::new(),
        }
    }

    /// Gives a new version of an object to its phone's task, and starts that task if there is none.
    fn apply(&mut self, namespace: &str, ue: UserEquipment) {
        let name = ue.name_any();
        // A real MME serves this UE, even if its tracking area has put it at a simulated station.
        if ue.annotations().contains_key(S11_CONTEXT) {
            self.remove_object(namespace, &name);
            return;
        }
        let listed = self.listed.entry(namespace.to_owned()).or_default();
        listed.insert(name.clone());

        let sender = self.objects.entry(name).or_insert_with_key(|name| {
            let (sender, receiver) = watch::channel(UeObjects::new());
            let task = signalling::run(name.clone(), self.radio.clone(), receiver);
            self.tasks.spawn(task);
            sender
        });
        sender.send_modify(|objects| {
            objects.insert(namespace.to_owned(), Arc::new(ue));
        });
    }

    /// Takes one namespace's object away from a phone. The phone's task goes on running.
    fn remove_object(&self, namespace: &str, name: &str) {
        if let Some(sender) = self.objects.get(name) {
            sender.send_if_modified(|objects| objects.remove(namespace).is_some());
        }
    }

    /// Notes that a namespace is being listed anew.
    fn begin_listing(&mut self, namespace: &str) {
        self.listed.remove(namespace);
    }

    /// Removes the objects that a namespace's new listing did not show.
    fn end_listing(&self, namespace: &str) {
        let listed = self.listed.get(namespace);
        for name in self.objects.keys() {
            if !listed.is_some_and(|names| names.contains(name)) {
                self.remove_object(namespace, name);
            }
        }
    }
}
