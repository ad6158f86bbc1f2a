//! Baton's operator. `domain` and everything under it is pure; the other modules are its shell.

mod api;
mod controller;
mod domain;
mod export;
mod flags;
mod fleet;
mod hosts;
mod ledger;
mod offline;
mod outbox;
mod planner;
mod problem;
mod queue;
mod server;
mod store;
mod topology;

use anyhow::{Context, Result};
use baton_service::Service;
use clap::Parser;
pub use offline::Offline;
use tokio::{net::TcpListener, sync::watch};

use crate::{api::Cluster, controller::Controller, domain::Input};

/// The program.
#[doc(hidden)]
pub async fn run() -> Result<()> {
    let flags = flags::Flags::parse();
    let mut service = Service::start(&flags.service, "baton_operator").await?;
    let cluster = Cluster::connect(flags.namespace.clone()).await?;
    let listener = TcpListener::bind(flags.grpc_listen).await;
    let listener = listener.with_context(|| format!("listening on {} (--grpc-listen)", flags.grpc_listen))?;
    tracing::info!(namespace = cluster.namespace, "started");

    let writer = api::StatusWriter::start(&cluster, &mut service);
    let domain = domain::Domain::new(flags.timing, flags.pods.image.is_some(), rand::make_rng());
    let flips = export::Flips::start(&flags.export, &cluster, &mut service)?;
    let usage = export::Usage::open(&flags.export, &mut service).await?;
    let (controller, inputs) = Controller::new(domain, writer, flips, &mut service);
    service.spawn("watching GatewayPools", cluster.follow(inputs.clone(), Input::Pools));
    service.spawn("watching BaseStations", cluster.follow(inputs.clone(), Input::Stations));
    service.spawn("watching DataNetworks", cluster.follow(inputs.clone(), Input::DataNetworks));
    service.spawn("watching LocalNetworks", cluster.follow(inputs.clone(), Input::LocalNetworks));
    service.spawn("watching Subnets", cluster.follow(inputs.clone(), Input::Subnets));
    service.spawn("watching UserEquipments", cluster.follow(inputs.clone(), Input::Ues));
    service.spawn(
        "watching the cluster's ranges",
        api::follow_ranges(cluster.clone(), flags.cluster_cidrs, inputs.clone()),
    );
    service.spawn("resolving hosts", hosts::resolve(controller.hosts(), inputs.clone()));

    let (publish, roster) = watch::channel(None);
    let fleet = fleet::run(cluster, flags.pods, flags.certificate_lifetime, publish, inputs.clone());
    service.spawn("running gateways", fleet);
    service.spawn("serving gateways", server::serve(listener, roster, inputs, usage));
    service.spawn("planning", controller.run());
    service.run().await
}
