//! Compares the kernel with what the gateway wants, and mends whatever someone else has changed.

use anyhow::Result;
use baton_gateway::self_test::targets;
use baton_proto as wire;

use super::updates::Datapath;
use crate::{
    kernel::{HostState, witness::TunnelSources},
    self_test::Setup,
};

impl Datapath {
    /// Brings everything into line with the machine as it is now.
    ///
    /// A failure becomes a warning, and the next call tries again.
    pub async fn keep_up(&mut self) {
        let result = self.compare_and_mend().await;
        let warning = result
            .err()
            .map(|error| format!("cannot mend the kernel: {error:#}"));
        if let Some(new) = &warning
            && warning != self.upkeep_warning
        {
            tracing::warn!("{new}");
        }
        self.upkeep_warning = warning;
        let setup = self.self_tests();
        self.self_test_setup.send_replace(setup);
    }

    /// Mends the routes, the filters and the programs. A failure of one does not hold up the others.
    pub(super) async fn compare_and_mend(&mut self) -> Result<()> {
        let routes = self.mend_routes().await;
        let filters = self.mend_filters().await;
        let programs = self.mend_programs().await;
        routes.and(filters).and(programs)
    }

    /// Applies the configuration again if routes, interfaces or settings have changed.
    async fn mend_routes(&mut self) -> Result<()> {
        self.needs_reconfiguration |= self.kernel.check_routes().await?;
        let has_host_changed = self.read_host()?;
        let are_protected_changed = self.gather_protected_addresses().await?;
        self.needs_reconfiguration |= has_host_changed || are_protected_changed;
        if !self.needs_reconfiguration {
            return self.report_conflicts().await;
        }

        if has_host_changed || self.upkeep_warning.is_some() {
            self.apply_config_again().await?;
        } else if let Some(config) = &self.parsed_config {
            // Routes change all the time on some machines, and the engines need not hear of that.
            self.kernel.configure(config, &self.host).await?;
        }
        self.route_prefixes().await?;
        self.needs_reconfiguration = false;
        Ok(())
    }

    /// Reads the machine's interfaces and settings. Returns whether they have changed.
    fn read_host(&mut self) -> Result<bool> {
        let host = HostState::read()?;
        let mut has_changed = host != self.host;
        if let Some(hooks) = self.fast_path.hooks() {
            has_changed |= hooks.recheck_ipsec();
        }
        for warning in &host.warnings {
            if !self.host.warnings.contains(warning) {
                tracing::warn!("{warning}");
            }
        }
        self.host = host;
        Ok(has_changed)
    }

    /// Parses the configuration for the machine as it is now, and puts that into force everywhere.
    async fn apply_config_again(&mut self) -> Result<()> {
        if self.has_taken_over() {
            let same_config = wire::Update {
                config: self.config.clone(),
                ..Default::default()
            };
            self.apply_update(same_config).await?;
        }
        Ok(())
    }

    /// Restores nftables and the settings for forwarding, once there is a configuration.
    async fn mend_filters(&mut self) -> Result<()> {
        match &self.parsed_config {
            Some(config) => self.kernel.mend_filters(config, &self.host).await,
            None => Ok(()),
        }
    }

    /// Restores and tests the fast path's programs, once they have been attached.
    async fn mend_programs(&mut self) -> Result<()> {
        if self.has_taken_over()
            && let Some(config) = &self.parsed_config
            && let Some(hooks) = self.fast_path.hooks()
        {
            hooks.refresh_neighbours().await?;
            hooks.mend(config, &self.host).await?;
        }
        Ok(())
    }

    /// What the self-tests are to test now, if there is anything.
    fn self_tests(&mut self) -> Option<Setup> {
        let config = self.parsed_config.as_ref()?;
        let targets = targets(config, &self.host.addresses);
        if targets.is_empty() && !config.has_tunnel_peers() {
            return None;
        }
        let mut local_address = self.link.bind_address;
        if local_address.is_unspecified() {
            local_address = self.link.advertised_address;
        }
        Some(Setup {
            targets,
            tunnels: TunnelSources {
                local_address,
                peers: config.peers().to_vec(),
            },
            injector: self.fast_path.hooks().and_then(|hooks| hooks.injector()),
        })
    }
}
