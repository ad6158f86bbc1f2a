//! Baton's operator. `domain` and everything under it is pure; the other modules are its shell.

mod api;
mod controller;
mod deprecated;
mod export;
mod flags;
mod fleet;
mod hosts;
mod inspection;
mod metrics;
mod offline;
mod server;

use anyhow::{Context, Result};
use baton_operator_core::{Domain, Input};
use baton_service::Service;
use clap::Parser;
#[allow(deprecated)]
pub use deprecated::{Consideration, Rehearsal};
use futures::FutureExt;
pub use offline::Offline;
use tokio::{net::TcpListener, sync::watch};
#[doc(hidden)]
pub use {
    api::{Mirror, changes, salvaged_changes},
    baton_operator_core::Change,
    flags::duration,
};

use crate::{api::Cluster, controller::Controller};

/// The program.
#[doc(hidden)]
pub async fn run() -> Result<()> {
    let flags = flags::Flags::parse();
    let mut service = Service::start(&flags.service, "baton_operator").await?;
    let cluster = Cluster::connect(flags.namespace.clone()).await?;
    let listener = TcpListener::bind(flags.grpc_listen).await;
    let listener =
        listener.with_context(|| format!("listening on {} (--grpc-listen)", flags.grpc_listen))?;
    tracing::info!(namespace = cluster.namespace, "started");

    let tenure = api::Tenure::default();
    let candidate = api::Candidate::new(cluster.api(), tenure.clone(), listener.local_addr()?);
    service.spawn(
        "holding the Lease",
        candidate.clone().run(service.readiness.clone()),
    );
    service.metrics.register_collector(Box::new(tenure.clone()));
    let exchange = inspection::Exchange::default();
    service.route(inspection::routes(
        exchange.clone(),
        cluster.clone(),
        tenure.clone(),
    ));
    let cluster = cluster.fenced(tenure.clone());

    let writer = api::StatusWriter::start(&cluster, &mut service);
    let domain = Domain::new(
        flags.timing.into(),
        flags.pods.image.is_some(),
        rand::make_rng(),
    );
    let flips = export::Flips::start(&flags.export, &cluster, &mut service)?;
    let usage = export::Usage::open(&flags.export, &mut service).await?;
    let (controller, inputs) = Controller::new(domain, writer, flips, &mut service);
    let (publish, roster) = watch::channel(None);
    let ranges = api::follow_ranges(cluster.clone(), flags.cluster_cidrs, inputs.clone());
    let fleet = fleet::run(
        cluster.clone(),
        flags.pods,
        flags.certificate_lifetime,
        publish,
        inputs.clone(),
    );
    for (name, task) in [
        (
            "watching GatewayPools",
            cluster.follow(inputs.clone(), Input::GatewayPools).boxed(),
        ),
        (
            "watching BaseStations",
            cluster.follow(inputs.clone(), Input::BaseStations).boxed(),
        ),
        (
            "watching DataNetworks",
            cluster.follow(inputs.clone(), Input::DataNetworks).boxed(),
        ),
        (
            "watching LocalNetworks",
            cluster.follow(inputs.clone(), Input::LocalNetworks).boxed(),
        ),
        (
            "watching Subnets",
            cluster.follow(inputs.clone(), Input::Subnets).boxed(),
        ),
        (
            "watching UserEquipments",
            cluster.clone().follow_ues(inputs.clone()).boxed(),
        ),
        ("watching the cluster's ranges", ranges.boxed()),
        (
            "resolving hosts",
            hosts::resolve(controller.hosts(), inputs.clone()).boxed(),
        ),
        ("running gateways", fleet.boxed()),
        ("planning", controller.run(tenure.clone()).boxed()),
    ] {
        service.spawn(name, tenure.then(task));
    }
    service.spawn(
        "serving gateways",
        server::serve(listener, roster, inputs, usage, exchange, tenure),
    );
    let result = service.run().await;
    candidate.resign().await;
    result
}
