//! `kubectl baton ui`: serves a live, read-only map of the namespace on loopback.
//!
//! `cache` keeps a copy of the objects up to date. `server` serves the page in `web/`, and streams
//! to it what `map_view` and `ue_view` make of the cache. The page only lays out and draws.

mod cache;
mod map_view;
mod server;
mod ue_view;

use std::{net::Ipv4Addr, process::ExitCode};

use anyhow::{Context, Result};
use baton_crds::UserEquipment;
use kube::api::ListParams;
use tokio::net::TcpListener;

use crate::{cluster::Cluster, output::write_stdout};

/// The arguments of `ui`.
#[derive(clap::Args)]
pub struct Flags {
    /// The port on 127.0.0.1 [default: any that is free]
    #[arg(long, short)]
    port: Option<u16>,
}

/// Serves the map until the user interrupts.
pub async fn run(cluster: &Cluster, flags: Flags) -> Result<ExitCode> {
    // The watches retry for ever, so one plain request first shows whether they can work at all.
    let ues = cluster.api::<UserEquipment>();
    ues.list_metadata(&ListParams::default().limit(1)).await?;
    let cache = cache::spawn_watchers(cluster);

    // Other users of this machine can reach the port too. The secret in the URL keeps them from
    // reading the cluster with this user's credentials.
    let secret = format!("{:032x}", rand::random::<u128>());
    let router = server::router(&secret, cache);
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, flags.port.unwrap_or(0)))
        .await
        .context("listening (--port)")?;
    let address = listener.local_addr()?;
    write_stdout(&format!("The map is at http://{address}/{secret}/\n"))?;
    tokio::select! {
        result = axum::serve(listener, router) => result?,
        _ = tokio::signal::ctrl_c() => {}
    }
    Ok(ExitCode::SUCCESS)
}
