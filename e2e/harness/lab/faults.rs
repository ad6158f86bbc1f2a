//! Breaking things in a lab, and mending them.

use std::path::PathBuf;

use anyhow::Context;

use super::*;
use crate::{
    eventually,
    process::{inside, run},
    web,
};

/// Packets that the switch drops, until this is dropped.
pub struct DropRule(crate::Netns, String);

impl Drop for DropRule {
    fn drop(&mut self) {
        let _ = run(
            inside(&self.0, "nft").arg(format!("delete table netdev {}", self.1)),
            "",
        );
    }
}

impl Lab {
    /// Starts the operator of `default` anew, killing the old one if it still runs.
    pub fn restart_operator(&mut self) -> Result<()> {
        self.restart_operator_at(0)
    }

    pub fn restart_operator_at(&mut self, seat: usize) -> Result<()> {
        self.operators[seat].kill();
        self.operators[seat] = start_operator(
            &self.apiserver,
            seat,
            &self.seats[seat],
            &self.operator_flags,
        )?;
        Ok(())
    }

    /// Which of `operators` leads, once it has this many gateways. A frozen one is passed over.
    pub fn leader(&self, gateways: u64) -> Result<usize> {
        let serves = |seat: &usize| {
            let address = (Ipv4Addr::LOCALHOST, 9090 + *seat as u16).into();
            let page = web::fetch(&self.host("core"), address, "/metrics", crate::WAIT_TIMEOUT)
                .unwrap_or_default();
            crate::sample(&page, "_leader").is_ok_and(|leads| leads == 1)
                && crate::sample(&page, "_connected_gateways").is_ok_and(|count| count >= gateways)
        };
        eventually(|| {
            (0..self.operators.len())
                .filter(|seat| !self.operators[*seat].is_frozen())
                .find(serves)
                .context("no operator leads")
        })
    }

    /// Kills a gateway, and keeps it from being started until [`Self::revive`].
    pub fn kill(&self, gateway: &str) {
        let mut gateways = lock(&self.gateways);
        gateways.held.insert(gateway.to_owned());
        gateways.running.remove(gateway);
    }

    /// As when its machine loses power: its fast path and its streams fall silent too.
    pub fn unplug(&self, gateway: &str) -> Result<()> {
        self.host(gateway)
            .ip("link set dev transport down\nlink set dev internet down")?;
        self.kill(gateway);
        Ok(())
    }

    pub fn revive(&self, gateway: &str) {
        lock(&self.gateways).held.remove(gateway);
    }

    /// As when its pod is replaced.
    pub fn replace(&self, gateway: &str) -> Result<()> {
        self.revive(gateway);
        lock(&self.gateways).scrap(gateway)
    }

    /// Looks at a gateway's process.
    pub fn process<T>(
        &self,
        gateway: &str,
        look: impl FnOnce(&mut Process) -> Result<T>,
    ) -> Result<T> {
        look(
            lock(&self.gateways)
                .running
                .get_mut(gateway)
                .context("no such gateway runs")?,
        )
    }

    /// Does now what the lab's router would within half a second.
    pub fn apply_routes(&self) -> Result<()> {
        lock(&self.gateways).reconcile()
    }

    pub fn checkpoint(&self, gateway: &str) -> PathBuf {
        self.apiserver
            .scratch
            .path()
            .join(gateway)
            .join("checkpoint")
    }

    /// Drops what a host sends to the transport switch, if it fits an nftables match.
    pub fn block(&self, host: &str, packets: &str) -> Result<DropRule> {
        let (rack, link) = (
            self.host("switches"),
            run(
                inside(&self.host(host), "ip").args(["-brief", "link", "show", "transport"]),
                "",
            )?,
        );
        let index = link
            .split_once("@if")
            .and_then(|(_, rest)| rest.split(' ').next())
            .context("no peer")?
            .parse()?;
        let port = rack
            .run(|| nix::net::if_::if_indextoname(index))?
            .into_string()?;
        let chain = format!(
            "chain in {{ type filter hook ingress device {port} priority 0; {packets} drop; }}"
        );
        run(
            inside(&rack, "nft").arg(format!("table netdev {port} {{ {chain}; }}")),
            "",
        )?;
        Ok(DropRule(rack, port))
    }
}
