//! Finds the addresses that the gateway needs in order to reach the operator.

use std::{collections::BTreeSet, fs, net::IpAddr, time::Duration};

use anyhow::Result;
use tokio::{net::lookup_host, sync::watch};
use tonic::transport::Uri;

/// How often the operator's names are resolved again.
const LOOKUP_INTERVAL: Duration = Duration::from_secs(5);
/// The files that list DNS resolvers. The second has those behind the stub of systemd-resolved.
const RESOLVER_FILES: [&str; 2] = ["/etc/resolv.conf", "/run/systemd/resolve/resolv.conf"];

/// The addresses on the way to the operator.
#[derive(Clone, Default)]
pub struct OperatorAddresses {
    /// The addresses of each value of `--operator`. A name keeps its last ones while lookups fail.
    pub operators: Vec<BTreeSet<IpAddr>>,
    /// The machine's DNS resolvers, if any value of `--operator` is a name.
    pub resolvers: Vec<IpAddr>,
}

/// Returns the addresses as far as they are known, and a task that keeps them current.
pub fn watch(
    operators: &[Uri],
) -> (
    watch::Receiver<OperatorAddresses>,
    impl Future<Output = Result<()>> + use<>,
) {
    let mut known = OperatorAddresses::default();
    let mut names = Vec::new();
    for (index, operator) in operators.iter().enumerate() {
        let host = operator.host().unwrap_or_default();
        let address = host.trim_matches(['[', ']']).parse::<IpAddr>().ok();
        known.operators.push(address.into_iter().collect());
        if address.is_none() {
            names.push((index, host.to_owned()));
        }
    }
    if !names.is_empty() {
        known.resolvers = read_resolvers();
    }
    let (sender, receiver) = watch::channel(known);
    (receiver, keep_resolving(names, sender))
}

/// Resolves names for ever. Each comes after its place in [`OperatorAddresses::operators`].
async fn keep_resolving(
    names: Vec<(usize, String)>,
    known: watch::Sender<OperatorAddresses>,
) -> Result<()> {
    loop {
        for (index, name) in &names {
            known.send_modify(|known| known.resolvers = read_resolvers());
            if let Ok(found) = lookup_host((name.as_str(), 0)).await {
                let addresses = found.map(|address| address.ip()).collect();
                known.send_modify(|known| known.operators[*index] = addresses);
            }
        }
        tokio::time::sleep(LOOKUP_INTERVAL).await;
    }
}

/// Reads the addresses of the machine's DNS resolvers.
fn read_resolvers() -> Vec<IpAddr> {
    let mut resolvers = Vec::new();
    for path in RESOLVER_FILES {
        for line in fs::read_to_string(path).unwrap_or_default().lines() {
            let mut words = line.split_whitespace();
            if words.next() == Some("nameserver") {
                resolvers.extend(words.next().and_then(|word| word.parse::<IpAddr>().ok()));
            }
        }
    }
    resolvers
}
