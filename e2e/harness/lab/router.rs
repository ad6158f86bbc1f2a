//! The lab's router, which routes each address pool from the host `internet` to a gateway.

use std::{collections::BTreeMap, net::IpAddr};

use anyhow::Result;

use crate::Netns;

/// The next hop for each address pool's prefix.
pub(super) type Routes = BTreeMap<String, IpAddr>;

/// The routes that the lab keeps in one host.
pub(super) struct Router {
    host: Netns,
    installed: Routes,
}

impl Router {
    pub fn new(host: Netns) -> Self {
        Self {
            host,
            installed: Routes::new(),
        }
    }

    /// Replaces the installed routes with these.
    pub fn set_routes(&mut self, routes: Routes) -> Result<()> {
        if routes == self.installed {
            return Ok(());
        }
        let mut commands = String::new();
        for prefix in self.installed.keys() {
            if !routes.contains_key(prefix) {
                commands += &format!("route delete {prefix} metric 1\n");
            }
        }
        for (prefix, next_hop) in &routes {
            commands += &format!("route replace {prefix} via {next_hop} metric 1\n");
        }
        self.host.ip(&commands)?;
        self.installed = routes;
        Ok(())
    }
}
