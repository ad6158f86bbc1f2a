//! Applies each update to the kernel, both engines and the checkpoint, in that order.

use std::sync::Arc;

use anyhow::Result;
use baton_gateway::{
    checkpoint::Checkpoint,
    pipeline::{Config, Pipeline, Refusal},
    protection::Role,
};
use baton_proto::{self as wire, Encoding, Engine};
use tokio::sync::watch;

use super::{engines::FastPathState, guard::Guard, recovery::RecoveredState};
use crate::{
    ebpf::{self, EngineStatus},
    io::Forwarder,
    kernel::{HostState, Kernel},
    self_test::Setup,
    state::{Journal, UsageBacklog, unix_millis},
    tunnel_link::TunnelLink,
};

/// The number of sessions from which an update is followed by giving freed memory back.
const LARGE_UPDATE_SESSIONS: usize = 5000;

/// Everything that holds the gateway's rules.
pub struct Datapath {
    pub forwarder: Forwarder,
    pub usage_backlog: Arc<UsageBacklog>,
    pub kernel: Kernel,
    pub(super) fast_path: FastPathState,
    journal: Arc<Journal>,
    guard: Guard,
    /// What an earlier process has left. It is used up when the first rules come into force.
    recovered: Option<RecoveredState>,
    /// Why the checkpoint could not be read or applied.
    checkpoint_warning: Option<String>,
    /// The configuration that the kernel was last given.
    pub(super) config: Option<wire::Config>,
    /// The same configuration, parsed for this machine.
    pub(super) parsed_config: Option<Config>,
    /// The machine's state when it was last checked.
    pub(super) host: HostState,
    /// What the flags and the machine's interfaces say about the gateway's place in the network.
    pub(super) link: TunnelLink,
    /// Whether the routes or the machine's state have changed, and the configuration is to be
    /// applied again.
    pub(super) needs_reconfiguration: bool,
    /// Why the last check of the machine has failed.
    pub(super) upkeep_warning: Option<String>,
    /// What the self-tests are to test.
    pub self_test_setup: watch::Sender<Option<Setup>>,
}

/// What a [`Datapath`] is made of.
pub struct DatapathParts {
    pub forwarder: Forwarder,
    pub kernel: Kernel,
    pub guard: Guard,
    pub fast_path: FastPathState,
    pub journal: Arc<Journal>,
    pub usage_backlog: Arc<UsageBacklog>,
    pub recovered: RecoveredState,
    pub link: TunnelLink,
}

impl Datapath {
    pub fn new(mut parts: DatapathParts) -> Self {
        Self {
            forwarder: parts.forwarder,
            usage_backlog: parts.usage_backlog,
            kernel: parts.kernel,
            fast_path: parts.fast_path,
            journal: parts.journal,
            guard: parts.guard,
            checkpoint_warning: parts.recovered.warning.take(),
            recovered: Some(parts.recovered),
            config: None,
            parsed_config: None,
            host: HostState::default(),
            link: parts.link,
            needs_reconfiguration: false,
            upkeep_warning: None,
            self_test_setup: watch::Sender::new(None),
        }
    }

    /// Reads the machine's state, and puts the checkpoint's rules into force if there are any.
    pub async fn restore_checkpoint(&mut self) -> Result<()> {
        self.compare_and_mend().await?;
        let recovered = self.recovered.as_mut();
        let Some(snapshot) = recovered.and_then(RecoveredState::take_snapshot) else {
            return Ok(());
        };
        let sessions = snapshot.put.len();
        match self.apply_update(snapshot).await {
            Ok(_) => tracing::info!(sessions, "forwards from its checkpoint"),
            Err(error) => {
                tracing::warn!("cannot apply its checkpoint: {error:#}");
                self.checkpoint_warning = Some(format!("ignored its checkpoint: {error:#}"));
            }
        }
        Ok(())
    }

    /// Puts an update into force and into the checkpoint. Returns the sessions that were refused.
    ///
    /// The first update that has a configuration also takes over from any earlier process.
    pub async fn apply_update(&mut self, mut update: wire::Update) -> Result<Vec<wire::Refusal>> {
        let mut entry = wire::CheckpointEntry {
            config: update.config.take(),
            snapshot: update.snapshot,
            remove: update.remove.clone(),
            ..Default::default()
        };
        let new_config = match entry.config.clone() {
            Some(config) => Some(self.configure_kernel(config).await?),
            None => None,
        };
        let session_routes = self
            .kernel
            .plan_session_routes(&update, self.parsed_config.as_ref());
        if session_routes.has_ipv6() {
            self.kernel
                .use_ipv6(self.parsed_config.as_ref(), &self.host)
                .await?;
        }

        let is_large = update.put.len() >= LARGE_UPDATE_SESSIONS;
        let encoded_sessions = encode_for_checkpoint(&update.put);
        let applied = self
            .forwarder
            .apply_update(new_config.clone(), update)
            .await?;
        for (session, slot) in encoded_sessions.into_iter().zip(applied.counter_slots) {
            if let Some(slot) = slot {
                entry.put.push(wire::KeptSession { slot, ..session });
            }
        }

        // Routes follow the pipeline, since it decides which sessions are accepted.
        let has_new_peers = applied.peers.is_some();
        if let Some(peers) = applied.peers {
            self.guard.peers = peers;
        }
        let must_route_all = new_config.is_some() || entry.snapshot || has_new_peers;
        if has_new_peers {
            self.gather_protected_addresses().await?;
        }
        self.kernel
            .route_sessions(session_routes, &applied.refusals, &self.guard.protected)
            .await?;
        if must_route_all {
            self.route_prefixes().await?;
        }

        if let Some(config) = &new_config
            && let Some(recovered) = self.recovered.take()
        {
            self.take_over(recovered, config, entry).await?;
        } else {
            if let Some(config) = new_config
                && let Some(hooks) = self.fast_path.hooks()
            {
                hooks.update_ports(&config, &self.host).await;
            }
            self.write_checkpoint(entry);
        }

        if is_large {
            baton_service::heap::trim();
        }
        log_refusals(&applied.refusals);
        Ok(applied.refusals.iter().map(encode_refusal).collect())
    }

    /// Gathers the protected addresses, and gives them to the pipeline. Returns whether they have
    /// changed, so that [`Self::route_prefixes`] must run.
    pub(super) async fn gather_protected_addresses(&mut self) -> Result<bool> {
        let config = self.parsed_config.as_ref();
        if !self
            .guard
            .gather(config, &self.host, self.kernel.machine_routes())
        {
            return Ok(false);
        }
        let protected = self.guard.protected.clone();
        let worker = &self.forwarder.worker;
        worker
            .modify(|pipeline, output| pipeline.protect(protected, output))
            .await?;
        Ok(true)
    }

    /// Routes and announces all prefixes, as far as they take no protected address.
    pub(super) async fn route_prefixes(&mut self) -> Result<()> {
        let config = self.parsed_config.as_ref();
        self.kernel
            .route_prefixes(config, &self.host, &self.guard.protected)
            .await?;
        // An earlier process's programs would go on taking an address that it had routed.
        let mut conflicts = self.kernel.conflicts().iter();
        if config.is_none() && conflicts.any(|conflict| conflict.role == Role::OwnAddress) {
            ebpf::detach::ports_except(self.kernel.netlink(), &[]).await?;
        }
        self.report_conflicts().await
    }

    /// Updates the warnings of what has been left out.
    pub(super) async fn report_conflicts(&mut self) -> Result<()> {
        let mut conflicts = self.kernel.conflicts().to_vec();
        let worker = &self.forwarder.worker;
        conflicts.extend(worker.inspect(Pipeline::session_conflicts).await?);
        self.guard.report(&conflicts);
        Ok(())
    }

    /// Returns the engine that carries traffic, and all warnings, for the pool's status.
    pub fn status(&self, sessions: i64) -> EngineStatus {
        let mut warnings = self.guard.warnings.clone();
        warnings.extend(self.kernel.warnings().cloned());
        warnings.extend_from_slice(&self.host.warnings);
        warnings.extend(self.upkeep_warning.clone());
        warnings.extend(self.checkpoint_warning.clone());
        warnings.extend(self.journal.warning());

        let mut engine = Engine::UserSpace;
        match &self.fast_path {
            FastPathState::Loaded(hooks) if self.has_taken_over() => {
                let status = hooks.status(sessions);
                engine = status.engine;
                warnings.extend(status.warnings);
            }
            FastPathState::Failed { warning } => warnings.push(warning.clone()),
            FastPathState::Loaded(_) | FastPathState::Disabled => {}
        }
        EngineStatus { engine, warnings }
    }

    /// Whether this process has put its first rules into force.
    pub fn has_taken_over(&self) -> bool {
        self.recovered.is_none()
    }

    /// Parses a configuration for this machine, and applies it to the kernel.
    async fn configure_kernel(&mut self, config: wire::Config) -> Result<Config> {
        let mut parsed = Config::parse(&config, &self.host.addresses)?;
        parsed.has_own_namespace |= self.link.has_own_namespace;
        for subnet in &mut parsed.subnets {
            let name = subnet.interface.as_ref();
            let interface = name.and_then(|name| self.host.interfaces.get(name));
            subnet.interface_index = interface.map(|interface| interface.index);
        }
        self.kernel.configure(&parsed, &self.host).await?;
        self.config = Some(config);
        self.parsed_config = Some(parsed.clone());
        self.gather_protected_addresses().await?;
        Ok(parsed)
    }

    /// Takes over from an earlier process, if there was one: steps 3 to 6 in [`super`].
    ///
    /// The pipeline and the new maps already hold the rules in `first_entry`.
    async fn take_over(
        &mut self,
        mut recovered: RecoveredState,
        config: &Config,
        mut first_entry: wire::CheckpointEntry,
    ) -> Result<()> {
        let secret = recovered.request_secret(&mut self.forwarder).await;
        self.replace_programs(secret, config).await?;

        let programs_answered = secret.is_some();
        let open_records = recovered
            .take_open_records(programs_answered, &mut self.forwarder)
            .await?;
        open_records.copy_start_times(&mut first_entry.put);
        open_records.resume(&self.forwarder.worker).await?;

        first_entry.snapshot = true;
        self.write_checkpoint(first_entry);
        recovered.counter_file.publish();
        if let Some(hooks) = self.fast_path.hooks() {
            hooks.enable_counter_handoff().await?;
        }
        Ok(())
    }

    /// Puts this process's programs in place of any old ones, or removes those if it has none.
    async fn replace_programs(&mut self, old_secret: Option<u64>, config: &Config) -> Result<()> {
        if let Some(hooks) = self.fast_path.hooks() {
            match hooks.take_over(old_secret, config, &self.host).await {
                Ok(()) => return Ok(()),
                Err(error) => self.fast_path = FastPathState::failed(&error),
            }
        }
        ebpf::detach::forwarding_programs(self.kernel.netlink()).await
    }

    /// Appends a change to the checkpoint.
    ///
    /// A snapshot starts a new checkpoint if none is open, as at first or after a failed write.
    fn write_checkpoint(&self, entry: wire::CheckpointEntry) {
        if entry.snapshot && !self.journal.is_open() {
            let mut checkpoint = Checkpoint::default();
            checkpoint.apply(wire::CheckpointEntry {
                config: self.config.clone(),
                ..entry
            });
            checkpoint.records = self.usage_backlog.copy_for_checkpoint();
            self.journal.start(checkpoint);
        } else if entry != wire::CheckpointEntry::default() {
            // The usage records that the change has closed are saved before the change itself.
            self.usage_backlog.save();
            self.journal.append(&entry);
        }
    }
}

/// Puts sessions into the checkpoint's form. Their slots are filled in once they are known.
fn encode_for_checkpoint(sessions: &[wire::Session]) -> Vec<wire::KeptSession> {
    let began = unix_millis();
    let encoded = sessions.iter().map(|session| wire::KeptSession {
        id: session.id.clone(),
        rules: session.encode_to_vec(),
        slot: 0,
        began,
    });
    encoded.collect()
}

/// Logs the first of an update's refusals, with the number of the others.
fn log_refusals(refusals: &[Refusal]) {
    if let [first, rest @ ..] = refusals {
        tracing::warn!(
            session = %first.session,
            error = %first.error,
            others = rest.len(),
            "refused a session's rules"
        );
    }
}

/// Puts a refusal into its wire form.
fn encode_refusal(refusal: &Refusal) -> wire::Refusal {
    wire::Refusal {
        session: refusal.session.to_string(),
        reason: refusal.error.to_string(),
    }
}
