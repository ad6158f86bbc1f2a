//! Resolves the host names of base stations that have a name in place of an address.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    time::Duration,
};

use anyhow::Result;
use baton_crds::Name;
use baton_operator_core::Input;
use futures::StreamExt;
use tokio::sync::watch;

use crate::inputs::InputSender;

/// The pause between two rounds of lookups.
const REFRESH_INTERVAL: Duration = Duration::from_secs(2);
/// How many lookups may be in flight at once.
const MAX_CONCURRENT_LOOKUPS: usize = 32;

/// Looks up the `wanted` host names for ever, and tells the core whenever an address changes.
///
/// A host keeps its address for as long as DNS lists that address. It also keeps it while lookups
/// fail, so that a DNS outage moves no session.
pub async fn resolve_hosts(
    mut wanted: watch::Receiver<BTreeSet<Name>>,
    inputs: InputSender,
) -> Result<()> {
    let mut resolved = BTreeMap::<Name, IpAddr>::new();
    loop {
        let hosts = wanted.borrow_and_update().clone();
        resolved.retain(|host, _| hosts.contains(host));

        let mut answers = futures::stream::iter(hosts)
            .map(look_up)
            .buffer_unordered(MAX_CONCURRENT_LOOKUPS);
        while let Some((host, addresses)) = answers.next().await {
            let is_still_listed = resolved
                .get(&host)
                .is_some_and(|current| addresses.contains(current));
            if is_still_listed {
                continue;
            }
            // IPv4 addresses sort first, and so are preferred.
            if let Some(address) = addresses.first() {
                resolved.insert(host, *address);
                inputs.send(Input::ResolvedHosts(resolved.clone())).await?;
            }
        }

        // A change to the set of hosts starts the next round early.
        if let Ok(changed) = tokio::time::timeout(REFRESH_INTERVAL, wanted.changed()).await {
            changed?;
        }
    }
}

/// Returns the host with its addresses, of which there are none if the lookup fails.
async fn look_up(host: Name) -> (Name, BTreeSet<IpAddr>) {
    let addresses = match tokio::net::lookup_host((host.0.clone(), 0)).await {
        Ok(found) => found.map(|address| address.ip()).collect(),
        Err(_) => BTreeSet::new(),
    };
    (host, addresses)
}
