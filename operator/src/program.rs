//! Wires the operator's tasks together and runs them.

use anyhow::{Context, Result};
use baton_operator_core::{Domain, Input};
use baton_service::Service;
use clap::Parser;
use tokio::{net::TcpListener, sync::watch};

use crate::{
    controller::Controller,
    dns,
    export::{DataOffNotifier, UsageExporter},
    flags::Flags,
    gateway_pods,
    grpc::{self, QuestionRouter, ServerState},
    inputs::{self, InputSender},
    k8s::{self, Cluster, LeaderElector, Leadership, StatusWriter},
};

/// Runs the operator until it is told to stop, loses the Lease, or one of its tasks fails.
pub async fn run() -> Result<()> {
    let flags = Flags::parse();
    let mut service = Service::start(&flags.service, "baton_operator").await?;
    let cluster = Cluster::connect(flags.namespace.clone()).await?;
    let grpc_listener = TcpListener::bind(flags.grpc_listen)
        .await
        .with_context(|| format!("listening on {} (--grpc-listen)", flags.grpc_listen))?;
    tracing::info!(namespace = cluster.namespace, "started");

    let leadership = Leadership::default();
    let grpc_address = grpc_listener.local_addr()?;
    let elector = LeaderElector::new(cluster.api(), leadership.clone(), grpc_address);
    let election = elector.clone().run(service.readiness.clone());
    service.spawn("holding the Lease", election);
    service
        .metrics
        .register_collector(Box::new(leadership.clone()));

    let questions = QuestionRouter::default();
    let routes = grpc::inspection_routes(questions.clone(), cluster.clone(), leadership.clone());
    service.route(routes);

    // Everything below writes to the API only while this operator leads.
    let cluster = cluster.fenced(leadership.clone());
    let status_writer = StatusWriter::start(&cluster, &mut service);
    let data_off_notifier = DataOffNotifier::start(&flags.export, &cluster, &mut service)?;
    let usage = UsageExporter::open(&flags.export, &mut service).await?;

    let runs_pods = flags.pods.image.is_some();
    let domain = Domain::new(flags.timing.into(), runs_pods, rand::make_rng());
    let (inputs, events) = inputs::channel();
    let controller = Controller::new(
        domain,
        events,
        status_writer,
        data_off_notifier,
        &mut service,
    );
    let (certificate_publisher, certificates) = watch::channel(None);

    let mut leader_tasks = LeaderTasks {
        service: &mut service,
        leadership: &leadership,
    };
    spawn_watches(&mut leader_tasks, &cluster, &inputs);
    leader_tasks.spawn(
        "watching the cluster's ranges",
        k8s::forward_cluster_ranges(cluster.clone(), flags.cluster_cidrs, inputs.clone()),
    );
    leader_tasks.spawn(
        "resolving hosts",
        dns::resolve_hosts(controller.subscribe_to_hosts(), inputs.clone()),
    );
    leader_tasks.spawn(
        "running gateways",
        gateway_pods::run(
            cluster,
            flags.pods,
            flags.certificate_lifetime,
            certificate_publisher,
            inputs.clone(),
        ),
    );
    leader_tasks.spawn("planning", controller.run(leadership.clone()));

    let server = ServerState {
        certificates,
        inputs,
        usage,
        questions,
        leadership,
    };
    service.spawn("serving gateways", grpc::serve(grpc_listener, server));

    let result = service.run().await;
    elector.release().await;
    result
}

/// Starts a watch for each of Baton's six kinds.
fn spawn_watches(tasks: &mut LeaderTasks, cluster: &Cluster, inputs: &InputSender) {
    tasks.spawn(
        "watching GatewayPools",
        k8s::forward_objects(cluster.api(), inputs.clone(), Input::GatewayPools),
    );
    tasks.spawn(
        "watching BaseStations",
        k8s::forward_objects(cluster.api(), inputs.clone(), Input::BaseStations),
    );
    tasks.spawn(
        "watching DataNetworks",
        k8s::forward_objects(cluster.api(), inputs.clone(), Input::DataNetworks),
    );
    tasks.spawn(
        "watching LocalNetworks",
        k8s::forward_objects(cluster.api(), inputs.clone(), Input::LocalNetworks),
    );
    tasks.spawn(
        "watching Subnets",
        k8s::forward_objects(cluster.api(), inputs.clone(), Input::Subnets),
    );
    tasks.spawn(
        "watching UserEquipments",
        k8s::forward_ues(cluster.api(), inputs.clone()),
    );
}

/// Spawns tasks that begin only once this operator leads.
///
/// A standby watches nothing, because its caches could lag behind its predecessor's last writes.
struct LeaderTasks<'a> {
    service: &'a mut Service,
    leadership: &'a Leadership,
}

impl LeaderTasks<'_> {
    fn spawn(
        &mut self,
        name: &'static str,
        task: impl Future<Output = Result<()>> + Send + 'static,
    ) {
        let leadership = self.leadership.clone();
        self.service.spawn(name, async move {
            leadership.wait_until_leading().await;
            task.await
        });
    }
}
