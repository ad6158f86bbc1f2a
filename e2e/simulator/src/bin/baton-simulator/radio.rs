//! Watches UserEquipment objects, and runs a task for each phone.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result};
use baton_crds::{Name, UserEquipment};
use baton_service::{Readiness, Service};
use baton_simulator::{mobility::Mobility, netns::Netns};
use futures::StreamExt;
use kube::{
    Api, Client, ResourceExt,
    runtime::{WatchStreamExt, watcher, watcher::Event},
};
use prometheus_client::metrics::{counter::Counter, family::Family};
use tokio::{sync::watch, task::JoinSet};

use crate::{device::Naming, signalling::Signalling, station::Station};

#[derive(Debug, clap::Args)]
pub struct Flags {
    /// A BaseStation to play, and the network namespace that holds its address [default: this one]
    #[arg(
        long = "station",
        env = "BATON_STATIONS",
        required = true,
        value_delimiter = ','
    )]
    #[arg(value_name = "NAME[=NETNS]")]
    stations: Vec<String>,
    /// The control domains to follow [default: the kubeconfig's namespace, or the pod's]
    #[arg(
        long = "namespace",
        short,
        env = "BATON_NAMESPACE",
        value_delimiter = ','
    )]
    namespaces: Vec<String>,
    /// How long a phone hears nothing in a handover
    #[arg(long, env = "BATON_RADIO_GAP", default_value = "20ms", value_parser = duration)]
    pub radio_gap: Duration,
    /// How long a handover's target holds new packets for the End Marker
    #[arg(long, env = "BATON_MARKER_TIMEOUT", default_value = "2s", value_parser = duration)]
    pub marker_timeout: Duration,
    /// A handover's source discards the downlink that it can no longer deliver
    #[arg(long, env = "BATON_NO_FORWARDING")]
    pub no_forwarding: bool,
    /// A handover's target discards the downlink that comes before the phone does
    #[arg(long, env = "BATON_NO_BUFFERING")]
    pub no_buffering: bool,
    #[command(flatten)]
    pub phones: Naming,
    #[command(flatten)]
    service: baton_service::Flags,
}

fn duration(text: &str) -> Result<Duration, jiff::Error> {
    text.parse::<jiff::SignedDuration>()?.try_into()
}

/// One phone's objects, by namespace. It has two while it is in a foreign control domain.
pub type Records = BTreeMap<String, Arc<UserEquipment>>;

pub struct Radio {
    pub flags: Flags,
    pub stations: BTreeMap<Name, Arc<Station>>,
    client: Client,
    procedures: Family<[(&'static str, &'static str); 1], Counter>,
}

pub async fn run(flags: Flags) -> Result<()> {
    let mut service = Service::start(&flags.service, "baton_simulator").await?;
    let client = Client::try_default()
        .await
        .context("finding the Kubernetes API server")?;
    let (mut stations, mut sockets) = (BTreeMap::new(), BTreeMap::new());
    for station in &flags.stations {
        let (name, netns) = station
            .split_once('=')
            .map_or((&**station, None), |(a, b)| (a, Some(b)));
        if let std::collections::btree_map::Entry::Vacant(entry) = sockets.entry(netns) {
            let socket = Station::bind(netns.map(|name| Netns(name.to_owned())).as_ref())?;
            service.spawn("a base station", entry.insert(socket).clone().listen());
        }
        stations.insert(Name(name.to_owned()), sockets[&netns].clone());
    }
    let radio = Arc::new(Radio {
        flags,
        stations,
        client,
        procedures: Family::default(),
    });
    service.metrics.register(
        "procedures",
        "Procedures that phones began",
        radio.procedures.clone(),
    );
    service.spawn("following UEs", radio.follow(service.readiness.clone()));
    service.run().await
}

impl Radio {
    pub fn domain(&self, namespace: &str) -> Mobility {
        Mobility(Api::namespaced(self.client.clone(), namespace))
    }

    pub fn count(&self, procedure: &'static str) {
        self.procedures
            .get_or_create(&[("procedure", procedure)])
            .inc();
    }

    async fn follow(self: Arc<Self>, readiness: Readiness) -> Result<()> {
        let mut namespaces = self.flags.namespaces.clone();
        namespaces.extend(
            namespaces
                .is_empty()
                .then(|| self.client.default_namespace().to_owned()),
        );
        let mut events = futures::stream::select_all(namespaces.iter().map(|namespace| {
            let events =
                watcher(self.domain(namespace).0, watcher::Config::default()).default_backoff();
            events.map(move |event| (namespace, event)).boxed()
        }));
        let (mut phones, mut tasks) = (
            HashMap::<String, watch::Sender<Records>>::new(),
            JoinSet::new(),
        );
        let mut listed = HashSet::new();
        loop {
            let (namespace, event) = tokio::select! {
                Some(event) = events.next() => event,
                Some(Err(panic)) = tasks.join_next() => return Err(panic.into()),
            };
            let forget = |phone: &watch::Sender<Records>| {
                phone.send_if_modified(|records| records.remove(namespace).is_some());
            };
            match event {
                Ok(Event::Init) => listed.retain(|(theirs, _)| *theirs != namespace),
                // A real MME has it, even if its tracking area has put it at one of these base stations.
                Ok(Event::InitApply(ue) | Event::Apply(ue))
                    if ue.annotations().contains_key(baton_crds::S11_CONTEXT) =>
                {
                    phones.get(&ue.name_any()).into_iter().for_each(forget);
                }
                Ok(Event::InitApply(ue) | Event::Apply(ue)) => {
                    listed.insert((namespace, ue.name_any()));
                    let phone = phones.entry(ue.name_any()).or_insert_with_key(|name| {
                        let (sender, records) = watch::channel(Records::new());
                        tasks.spawn(Signalling::new(name.clone(), self.clone()).run(records));
                        sender
                    });
                    phone.send_modify(|records| drop(records.insert(namespace.clone(), ue.into())));
                }
                Ok(Event::Delete(ue)) => phones.get(&ue.name_any()).into_iter().for_each(forget),
                Ok(Event::InitDone) => {
                    let gone = phones
                        .iter()
                        .filter(|(name, _)| !listed.contains(&(namespace, (*name).clone())));
                    gone.for_each(|(_, phone)| forget(phone));
                    readiness.set();
                }
                Err(error) => tracing::warn!(%error, "cannot watch UEs; retrying"),
            }
        }
    }
}
