//! Putting rules into force: in the kernel, the pipeline, the fast path and the checkpoint.

mod estate;

use std::sync::Arc;

use anyhow::Result;
use baton_gateway::{checkpoint::Checkpoint, pipeline::Config};
use baton_proto::{self as wire, Encoding};
use baton_service::Readiness;
pub use estate::Estate;

use crate::{
    fast::Hooks,
    forwarder::Forwarder,
    kernel::{Kernel, Survey},
    state::{Journal, time_of_day},
};

/// In sessions.
const LARGE_UPDATE: usize = 5000;

pub struct Plant {
    pub forwarder: Forwarder,
    kernel: Kernel,
    /// Or the warning, if any, that says why there is no fast path.
    hooks: Result<Hooks, Option<String>>,
    journal: Arc<Journal>,
    /// Until the first rules are in force.
    estate: Option<Estate>,
    /// What was wrong with the checkpoint.
    complaint: Option<String>,
    readiness: Readiness,
    config: Option<wire::Config>,
    survey: Survey,
}

impl Plant {
    pub fn new(
        forwarder: Forwarder,
        kernel: Kernel,
        hooks: Result<Hooks, Option<String>>,
        journal: Arc<Journal>,
        mut estate: Estate,
        readiness: Readiness,
    ) -> Self {
        let (complaint, survey) = (estate.complaint.take(), Survey::default());
        Self {
            forwarder,
            kernel,
            hooks,
            journal,
            estate: Some(estate),
            complaint,
            readiness,
            config: None,
            survey,
        }
    }

    pub async fn apply(&mut self, mut update: wire::Update) -> Result<Vec<wire::Refusal>> {
        let mut entry = wire::CheckpointEntry {
            config: update.config.take(),
            snapshot: update.snapshot,
            remove: update.remove.clone(),
            ..Default::default()
        };
        let mut config = match entry.config.clone() {
            Some(config) => Some(self.configure_kernel(config).await?),
            None => None,
        };
        if self.kernel.route_sessions(&update).await?
            && let Some(current) = self.config.clone()
        {
            config = Some(self.configure_kernel(current).await?);
        }
        let (began, is_large) = (time_of_day(), update.put.len() >= LARGE_UPDATE);
        let keep = |session: &wire::Session| wire::KeptSession {
            id: session.id.clone(),
            rules: session.encode_to_vec(),
            slot: 0,
            began,
        };
        let kept = Vec::from_iter(update.put.iter().map(keep));
        let applied = self.forwarder.apply(config.clone(), update).await?;
        entry.put.extend(
            kept.into_iter()
                .zip(applied.slots)
                .filter_map(|(kept, slot)| {
                    Some(wire::KeptSession {
                        slot: slot?,
                        ..kept
                    })
                }),
        );

        if let Some(config) = &config
            && let Some(estate) = self.estate.take()
        {
            self.take_over(estate, config, entry).await?;
            self.readiness.set();
        } else {
            if let Some((hooks, config)) = self.hooks.as_mut().ok().zip(config) {
                hooks.follow(&config, &self.survey).await;
            }
            self.record(entry);
        }
        if is_large {
            baton_service::heap::trim();
        }
        if let Some((session, error)) = applied.refusals.first() {
            tracing::warn!(%session, %error, others = applied.refusals.len() - 1, "refused a session's rules");
        }
        let refusal = |(session, error): &(_, _)| wire::Refusal {
            session: ToString::to_string(session),
            reason: ToString::to_string(error),
        };
        Ok(applied.refusals.iter().map(refusal).collect())
    }

    /// A checkpoint that could not be written is begun again with the next snapshot.
    fn record(&self, entry: wire::CheckpointEntry) {
        if entry.snapshot && !self.journal.is_open() {
            let mut checkpoint = Checkpoint::default();
            checkpoint.apply(wire::CheckpointEntry {
                config: self.config.clone(),
                ..entry
            });
            checkpoint.records = self.forwarder.records.all();
            self.journal.begin(checkpoint);
        } else if entry != Default::default() {
            self.forwarder.records.save();
            self.journal.append(&entry);
        }
    }

    async fn configure_kernel(&mut self, config: wire::Config) -> Result<Config> {
        let mut parsed = Config::parse(&config, &self.survey.addresses)?;
        for subnet in &mut parsed.subnets {
            subnet.interface_index = subnet
                .interface
                .as_ref()
                .and_then(|name| Some(self.survey.interfaces.get(name)?.index));
        }
        self.kernel.configure(&parsed, &self.survey).await?;
        self.config = Some(config);
        Ok(parsed)
    }

    /// Interfaces and settings can change under a running gateway.
    pub async fn look_around(&mut self) -> Result<()> {
        let survey = self.kernel.survey().await?;
        let must_attach = match &mut self.hooks {
            Ok(hooks) => hooks.look_around().await?,
            Err(_) => false,
        };
        if survey != self.survey || must_attach {
            for warning in survey
                .warnings
                .iter()
                .filter(|warning| !self.survey.warnings.contains(warning))
            {
                tracing::warn!("{warning}");
            }
            self.survey = survey;
            if self.estate.is_none() {
                self.apply(wire::Update {
                    config: self.config.clone(),
                    ..Default::default()
                })
                .await?;
            }
        }
        Ok(())
    }

    /// What carries established traffic, and the warnings for pool status.
    pub fn report(&self, sessions: i64) -> (wire::Engine, Vec<String>) {
        let (engine, shortfalls) = match &self.hooks {
            Ok(hooks) if self.estate.is_none() => hooks.report(sessions),
            Ok(_) => Default::default(),
            Err(warning) => (wire::Engine::UserSpace, warning.iter().cloned().collect()),
        };
        let warnings = self
            .kernel
            .warnings
            .iter()
            .chain(&self.survey.warnings)
            .chain(&self.complaint)
            .cloned();
        (
            engine,
            warnings
                .chain(self.journal.warning())
                .chain(shortfalls)
                .collect(),
        )
    }
}
