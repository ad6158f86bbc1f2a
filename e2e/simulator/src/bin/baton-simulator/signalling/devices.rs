//! The phone's own networking: a device for each session, its resolvers, and its routes.

use std::sync::Arc;

use anyhow::{Context, Result};
use baton_crds::{Name, Procedure, ReleaseReason, SessionStatus, UserEquipment};
use tokio::task::block_in_place;

use super::{Signalling, setting};
use crate::device::{Device, Home, Settings};

impl Signalling {
    pub(super) async fn fit_devices(&mut self, ue: Option<&UserEquipment>) -> Result<()> {
        self.remove_stale_devices(ue).await;
        let Some((ue, status)) = ue.and_then(|ue| Some((ue, ue.status.as_ref()?))) else {
            return Ok(());
        };
        let mut near = ue
            .spec
            .attachment
            .iter()
            .flat_map(|a| a.target.iter().chain([&a.base_station]));
        if !near.any(|station| self.radio.stations.contains_key(station)) {
            return Ok(());
        }
        for session in &status.sessions {
            if let Some(settings) =
                settings(ue, &session.name).filter(|_| !self.readers.contains_key(&session.name))
            {
                self.add_device(&session.name, settings)?;
            }
        }
        let resolvers = Vec::from_iter(
            status
                .sessions
                .iter()
                .take(1)
                .flat_map(|s| &s.dns_servers)
                .map(|server| server.0),
        );
        if let Some(home) = self
            .home
            .as_ref()
            .filter(|_| self.resolvers.as_ref() != Some(&resolvers))
        {
            home.0.set_resolvers(self.resolvers.insert(resolvers))?;
        }
        let is_cut_off = status
            .released
            .iter()
            .any(|session| session.reason == ReleaseReason::DataOff);
        self.cope_with_release(ue, is_cut_off, status.sessions.first())
    }

    async fn remove_stale_devices(&mut self, ue: Option<&UserEquipment>) {
        let wanted = |name: &Name| settings(ue?, name);
        let mut stale = Vec::new();
        self.phone.with(|air| {
            for (name, bearer) in &mut air.bearers {
                if let Some(device) = bearer
                    .device
                    .take_if(|device| wanted(name).as_ref() != Some(&device.settings))
                {
                    bearer.unsent = Default::default();
                    // The new device solicits at once, and the old path would answer with the old prefix.
                    bearer.legs.values_mut().for_each(|leg| leg.uplink = None);
                    stale.push((name.clone(), device));
                }
            }
            air.bearers.retain(|name, _| wanted(name).is_some());
        });
        for (name, _device) in stale {
            self.readers
                .remove(&name)
                .unwrap_or_default()
                .shutdown()
                .await;
            self.diverted.take_if(|(session, _)| *session == name);
            match ue.and_then(|ue| ue.established(&name.0)?.reactivation.as_ref()) {
                Some(asked) if asked.procedure == Procedure::Reattach => {
                    self.radio.count("reattach")
                }
                Some(_) => self.radio.count("reconnect"),
                None => {}
            }
        }
    }

    fn add_device(&mut self, session: &Name, settings: Settings) -> Result<()> {
        let home = match &mut self.home {
            Some(home) => home,
            none => none.insert(block_in_place(|| {
                Home::create(self.radio.flags.phones.netns(&self.name))
            })?),
        };
        let taken: Vec<_> = self.phone.with(|air| {
            air.bearers
                .values()
                .filter_map(|b| Some(b.device.as_ref()?.slot))
                .collect()
        });
        let slot = (0..).find(|slot| !taken.contains(slot)).unwrap_or_default();
        let device = Arc::new(block_in_place(|| Device::create(home, slot, settings))?);
        self.phone.with(|air| {
            air.bearers.entry(session.clone()).or_default().device = Some(device.clone())
        });
        self.readers
            .entry(session.clone())
            .or_default()
            .spawn(self.phone.clone().transmit(session.clone(), device));
        Ok(())
    }

    /// The phone sends a designated service over the session that remains, or else reports that data is off.
    fn cope_with_release(
        &mut self,
        ue: &UserEquipment,
        is_cut_off: bool,
        remaining: Option<&SessionStatus>,
    ) -> Result<()> {
        let service = setting(ue, "over-ims")
            .filter(|_| is_cut_off)
            .map(str::parse)
            .transpose();
        let wanted = remaining
            .map(|session| session.name.clone())
            .zip(service.context("over-ims must be a prefix")?);
        if !std::mem::replace(&mut self.is_cut_off, is_cut_off) && is_cut_off && wanted.is_none() {
            tracing::info!(ue = self.name, "mobile data is off");
            self.radio.count("report_data_off");
        }
        if wanted != self.diverted {
            let old = std::mem::replace(&mut self.diverted, wanted.clone());
            for ((session, service), on) in old
                .map(|old| (old, false))
                .into_iter()
                .chain(wanted.map(|new| (new, true)))
            {
                let device = self
                    .phone
                    .with(|air| air.bearers.get(&session)?.device.clone());
                device.map_or(Ok(()), |device| {
                    block_in_place(|| device.divert(service, on))
                })?;
            }
        }
        Ok(())
    }
}

/// Absent until the session has an address.
fn settings(ue: &UserEquipment, session: &Name) -> Option<Settings> {
    let prefixes = Some(ue.established(&session.0)?.serving.prefixes())
        .filter(|prefixes| !prefixes.is_empty())?;
    Some(Settings {
        prefixes,
        is_default: ue
            .spec
            .sessions
            .first()
            .is_some_and(|first| first.name == *session),
    })
}
