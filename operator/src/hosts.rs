//! Looks up the base stations that go by name.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    time::Duration,
};

use anyhow::Result;
use baton_crds::Name;
use futures::StreamExt;
use tokio::sync::watch;

use crate::controller::Inputs;
use baton_operator_core::Input;

const PERIOD: Duration = Duration::from_secs(2);
const PARALLEL_LOOKUPS: usize = 32;

/// A name keeps its last address while lookups fail, so that a DNS outage moves nothing.
pub async fn resolve(mut wanted: watch::Receiver<BTreeSet<Name>>, inputs: Inputs) -> Result<()> {
    let mut known = BTreeMap::<Name, IpAddr>::new();
    loop {
        let hosts = wanted.borrow_and_update().clone();
        let mut answers = futures::stream::iter(hosts.clone())
            .map(look_up)
            .buffer_unordered(PARALLEL_LOOKUPS);
        known.retain(|host, _| hosts.contains(host));
        while let Some((host, addresses)) = answers.next().await {
            if known
                .get(&host)
                .is_none_or(|current| !addresses.contains(current))
                && let Some(address) = addresses.first()
            {
                known.insert(host, *address);
                inputs.send(Input::ResolvedHosts(known.clone())).await?;
            }
        }
        if let Ok(changed) = tokio::time::timeout(PERIOD, wanted.changed()).await {
            changed?;
        }
    }
}

async fn look_up(host: Name) -> (Name, BTreeSet<IpAddr>) {
    let found = tokio::net::lookup_host((host.0.clone(), 0))
        .await
        .into_iter()
        .flatten();
    // IPv4 addresses sort first, and so are preferred.
    (host, found.map(|address| address.ip()).collect())
}
