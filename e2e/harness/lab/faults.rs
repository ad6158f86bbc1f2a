//! Breaks a lab's operators, gateways and links, and mends them.

use std::path::PathBuf;

use anyhow::{Context, Result};
use nix::{net::if_::if_indextoname, sys::signal::Signal};

use super::{gateways::DEFAULT_DOMAIN, layout::operator_http_port, lifecycle::Lab};
use crate::{
    Netns, eventually,
    process::{Process, inside, run},
    sample,
    sync::lock,
};

/// An nftables rule that drops packets at a switch's port, until this is dropped.
pub struct DropRule {
    switch_host: Netns,
    /// The name of the port, and of the nftables table that holds the rule.
    port: String,
}

impl Drop for DropRule {
    fn drop(&mut self) {
        let command = format!("delete table netdev {}", self.port);
        let _ = run(inside(&self.switch_host, "nft").arg(command), "");
    }
}

impl Lab {
    /// Starts the first operator of `default` anew, and first kills it if it still runs.
    pub fn restart_operator(&mut self) -> Result<()> {
        self.restart_operator_at(DEFAULT_DOMAIN)
    }

    /// Starts the operator with this index in [`Self::operators`] anew, and first kills it if it
    /// still runs.
    pub fn restart_operator_at(&mut self, index: usize) -> Result<()> {
        self.operators[index].kill();
        self.operators[index] = self.operator_config.start(&self.apiserver, index)?;
        Ok(())
    }

    /// Waits until an operator leads with at least this many gateways connected, and returns its
    /// index in [`Self::operators`]. A frozen operator is passed over.
    pub fn leader(&self, min_gateways: u64) -> Result<usize> {
        eventually(|| {
            (0..self.operators.len())
                .find(|index| self.is_leader(*index, min_gateways))
                .context("no operator leads")
        })
    }

    /// Whether an operator's metrics say that it leads, with at least this many gateways connected.
    fn is_leader(&self, index: usize, min_gateways: u64) -> bool {
        if self.operators[index].is_frozen() {
            return false;
        }
        let Ok(page) = self.fetch_local("core", operator_http_port(index), "/metrics") else {
            return false;
        };
        sample(&page, "_leader").is_ok_and(|value| value == 1)
            && sample(&page, "_connected_gateways").is_ok_and(|count| count >= min_gateways)
    }

    /// Kills a gateway's process, and keeps it from being started until [`Self::revive`].
    pub fn kill(&self, gateway: &str) {
        let mut gateways = lock(&self.gateways);
        gateways.kept_down.insert(gateway.to_owned());
        gateways.processes.remove(gateway);
    }

    /// Kills a gateway as a power cut would: its fast path and its streams fall silent too.
    pub fn unplug(&self, gateway: &str) -> Result<()> {
        let host = self.host(gateway);
        host.ip("link set dev transport down\nlink set dev internet down")?;
        self.kill(gateway);
        Ok(())
    }

    /// Lets the lab start a gateway again after [`Self::kill`], without waiting for that.
    pub fn revive(&self, gateway: &str) {
        lock(&self.gateways).kept_down.remove(gateway);
    }

    /// Replaces a gateway as when its pod is deleted: the next has a new address and no checkpoint.
    pub fn replace(&self, gateway: &str) -> Result<()> {
        self.revive(gateway);
        lock(&self.gateways).remove(gateway)
    }

    /// Sends a signal to a gateway's process.
    pub fn signal(&self, gateway: &str, signal: Signal) -> Result<()> {
        self.process(gateway, |process| process.signal(signal))
    }

    /// Runs `action` on a gateway's process. The lab restarts no gateway meanwhile.
    pub fn process<T>(
        &self,
        gateway: &str,
        action: impl FnOnce(&mut Process) -> Result<T>,
    ) -> Result<T> {
        let mut gateways = lock(&self.gateways);
        let process = gateways.processes.get_mut(gateway);
        action(process.context("no such gateway runs")?)
    }

    /// Reconciles the routes and the gateways now, as the lab would within half a second.
    pub fn reconcile_now(&self) -> Result<()> {
        lock(&self.gateways).reconcile()
    }

    /// The path of a gateway's checkpoint.
    pub fn checkpoint(&self, gateway: &str) -> PathBuf {
        let scratch = self.apiserver.scratch.path();
        scratch.join(gateway).join("checkpoint")
    }

    /// Drops the packets that a host sends to the transport switch, if they fit an nftables match.
    pub fn block(&self, host: &str, nft_match: &str) -> Result<DropRule> {
        let switch_host = self.host("switches");
        let port = transport_port(&self.host(host), &switch_host)?;
        let hook = format!("type filter hook ingress device {port} priority 0");
        let table = format!("table netdev {port} {{ chain in {{ {hook}; {nft_match} drop; }}; }}");
        run(inside(&switch_host, "nft").arg(table), "")?;
        Ok(DropRule { switch_host, port })
    }
}

/// The name of the transport switch's port that leads to a host.
fn transport_port(host: &Netns, switch_host: &Netns) -> Result<String> {
    let mut ip = inside(host, "ip");
    ip.args(["-brief", "link", "show", "transport"]);
    let link = run(&mut ip, "")?;
    // `ip` shows a veth as `transport@if7`, where 7 is the index of its peer.
    let peer_index = link
        .split_once("@if")
        .and_then(|(_, rest)| rest.split(' ').next())
        .context("no peer")?
        .parse()?;
    let name = switch_host.run(|| if_indextoname(peer_index))?;
    Ok(name.into_string()?)
}
