//! Taking over from an earlier process: its rules, its programs' places and its open usage records.

use std::{
    collections::BTreeMap,
    path::Path,
    time::{Duration, Instant},
};

use anyhow::Result;
use baton_gateway::{checkpoint::Checkpoint, pipeline::Config};
use baton_proto::{self as wire, Encoding};

use super::Plant;
use crate::{
    fast::{self, Counted, Inquiry},
    state::{self, Counters, time_of_day},
};

pub struct Estate {
    pub checkpoint: Checkpoint,
    pub counters: Counters,
    pub(super) complaint: Option<String>,
    has_programs: bool,
}

impl Estate {
    /// Call it before loading the fast path.
    pub fn find(folder: &Path) -> Self {
        let (checkpoint, complaint) = match state::read(folder) {
            Ok(checkpoint) => (checkpoint, None),
            Err(error) => (Checkpoint::default(), Some(format!("{error:#}"))),
        };
        complaint
            .iter()
            .for_each(|complaint| tracing::warn!("{complaint}"));
        if checkpoint.is_torn {
            tracing::warn!("the checkpoint's last change was cut short, and is left out");
        }
        Self {
            checkpoint,
            counters: Counters::new(folder),
            complaint,
            has_programs: fast::is_inherited(),
        }
    }
}

impl Plant {
    /// Puts the checkpoint's rules into force, if there is one.
    pub async fn restore(&mut self) -> Result<()> {
        self.look_around().await?;
        let Some(checkpoint) = self.estate.as_mut().map(|estate| &mut estate.checkpoint) else {
            return Ok(());
        };
        let Some(config) = checkpoint.config.take() else {
            return Ok(());
        };
        let rules = checkpoint
            .sessions
            .values_mut()
            .map(|kept| wire::Session::decode(&*std::mem::take(&mut kept.rules)));
        let put = Vec::from_iter(rules.flatten());
        let sessions = put.len();
        match self
            .apply(wire::Update {
                snapshot: true,
                config: Some(config),
                put,
                ..Default::default()
            })
            .await
        {
            Ok(_) => tracing::info!(sessions, "forwards from its checkpoint"),
            Err(error) => {
                tracing::warn!("cannot apply its checkpoint: {error:#}");
                self.complaint = Some(format!("ignored its checkpoint: {error:#}"));
            }
        }
        Ok(())
    }

    /// `entry` holds the first rules, which the pipeline has. Old programs forward up to here.
    pub(super) async fn take_over(
        &mut self,
        estate: Estate,
        config: &Config,
        mut entry: wire::CheckpointEntry,
    ) -> Result<()> {
        let secret = match estate.has_programs {
            true => self.forwarder.inquire(0).await.map(|answer| answer.secret),
            false => None,
        };
        if let Ok(hooks) = &mut self.hooks
            && let Err(error) = hooks.take_over(secret, config, &self.survey).await
        {
            self.hooks = Err(Some(fast::explain(&error)));
        }
        if self.hooks.is_err() {
            fast::stand_down(&self.kernel.netlink).await?;
        }

        let (old, mut counted) = (estate.checkpoint.sessions, estate.counters.take_inherited());
        if secret.is_some() {
            tokio::task::spawn_blocking(fast::pause).await?;
            counted = self.ask_for_counts(&old).await;
        }
        // From here until the new checkpoint is written, no counts may be found that its slots would misplace.
        fast::remove_heir();
        for kept in &mut entry.put {
            kept.began = old.get(&kept.id).map_or(kept.began, |old| old.began);
        }
        let (now, time_of_day) = (Instant::now(), time_of_day());
        let resumed = self.forwarder.run(move |pipeline, _| {
            for (id, kept) in old {
                let age = Duration::from_millis(
                    time_of_day.saturating_sub(kept.began).max(0).unsigned_abs(),
                );
                let counted = counted
                    .as_chunks()
                    .0
                    .get(kept.slot as usize)
                    .unwrap_or(&[0; _]);
                pipeline.resume_record(&id, now.checked_sub(age).unwrap_or(now), counted);
            }
        });
        resumed.await?;
        self.record(wire::CheckpointEntry {
            snapshot: true,
            ..entry
        });
        estate.counters.admit_heir();
        self.hooks
            .as_mut()
            .map_or(Ok(()), |hooks| hooks.admit_heir())
    }

    /// The old programs' accounts, as they lie in memory, as far as the last that a session had.
    async fn ask_for_counts(&mut self, sessions: &BTreeMap<String, wire::KeptSession>) -> Vec<u8> {
        let slots = sessions
            .values()
            .map(|kept| kept.slot.saturating_add(1))
            .max()
            .unwrap_or(0)
            .min(fast::MAX_SESSIONS);
        let mut counted = Vec::with_capacity(slots as usize * size_of::<Counted>());
        for first in (0..slots).step_by(Inquiry::SLOTS) {
            let Some(answer) = self.forwarder.inquire(first).await else {
                break;
            };
            counted.extend(answer.slots.as_flattened());
        }
        counted
    }
}
