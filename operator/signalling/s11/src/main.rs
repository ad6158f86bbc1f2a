//! The S11 front end. It turns an MME's messages into edits of UE objects, and their status into answers.

mod context;
mod directory;
mod door;
mod flags;
mod link;
mod metrics;
mod peers;
mod places;
mod subscriber;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use anyhow::{Context, Result};
use baton_crds::Imsi;
use baton_service::Service;
use clap::Parser;
use kube::{Api, Client, Resource, core::NamespaceResourceScope};
use tokio::sync::{Notify, Semaphore, mpsc};

/// Writes to the API that may be under way. More would only wait there, ahead of the operator's.
const WRITES: usize = 32;

/// What every task shares.
struct Front {
    flags: flags::Flags,
    client: Client,
    link: link::Link,
    metrics: metrics::Metrics,
    writes: Semaphore,
    /// A part of those, for writes that no request waits for. An MME's restart causes one for each UE.
    chores: Semaphore,
    /// Rung when a BaseStation has changed.
    stations_changed: Notify,
    /// Takes subscribers' tasks to where they are supervised.
    nursery: mpsc::UnboundedSender<subscriber::Subscriber>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    directory: directory::Directory,
    peers: peers::Peers,
    /// Those that have a task at the moment.
    subscribers: HashMap<Imsi, subscriber::Handle>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let flags = flags::Flags::parse();
    flags.check()?;
    let mut service = Service::start(&flags.service, "baton_s11").await?;
    let client = Client::try_default()
        .await
        .context("finding the Kubernetes API server; is KUBECONFIG set?")?;
    let (link, (nursery, newcomers)) = (link::Link::bind(&flags).await?, mpsc::unbounded_channel());
    let front = Arc::new(Front {
        flags,
        client,
        link,
        metrics: metrics::Metrics::register(&mut service.metrics),
        writes: Semaphore::new(WRITES),
        chores: Semaphore::new(WRITES / 4),
        stations_changed: Notify::new(),
        nursery,
        state: Mutex::default(),
    });
    tracing::info!(namespace = front.namespace(), address = %front.flags.listen, "started");
    service.spawn(
        "watching objects",
        directory::follow(front.clone(), service.readiness.clone()),
    );
    service.spawn("serving subscribers", subscriber::supervise(newcomers));
    service.spawn("sending echoes", peers::probe(front.clone()));
    service.spawn("receiving", door::keep(front));
    service.run().await
}

impl Front {
    fn namespace(&self) -> &str {
        self.flags
            .namespace
            .as_deref()
            .unwrap_or(self.client.default_namespace())
    }

    fn api<K: Resource<DynamicType = (), Scope = NamespaceResourceScope>>(&self) -> Api<K> {
        Api::namespaced(self.client.clone(), self.namespace())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
