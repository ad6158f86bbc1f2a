//! The phone's own networking: a device for each session, its DNS servers, and its routes.
//!
//! This is what a UE does with the result of an attach or a PDN connectivity request (TS 23.401
//! clauses 5.3.2 and 5.10.2), or of a PDU session establishment (TS 23.502 clause 4.3.2). A session
//! whose address changes gets a new device, as after a disconnection with reactivation requested
//! (TS 23.401 clause 5.10.3) or in SSC mode 2 (TS 23.502 clause 4.3.5.1).

use std::{net::IpAddr, sync::Arc};

use anyhow::Result;
use baton_crds::{Name, Procedure, ReleaseReason, UserEquipment, UserEquipmentStatus};
use tokio::task::block_in_place;

use super::state::{ServiceRoute, Signalling};
use crate::{
    annotations,
    bearer::PacketQueue,
    device::{Device, DeviceConfig, PhoneNetns},
    phone::RadioState,
    radio::PhoneProcedure,
};

impl Signalling {
    /// Makes the phone's devices, DNS servers and routes match the status of its serving object.
    pub(super) async fn reconcile_devices(&mut self, ue: Option<&UserEquipment>) -> Result<()> {
        self.remove_stale_devices(ue).await;
        let Some(ue) = ue else {
            return Ok(());
        };
        let Some(status) = &ue.status else {
            return Ok(());
        };
        if !self.is_at_or_bound_for_own_station(ue) {
            return Ok(());
        }
        for session in &status.sessions {
            if !self.uplink_tasks.contains_key(&session.name)
                && let Some(config) = device_config(ue, &session.name)
            {
                self.add_device(&session.name, config)?;
            }
        }
        self.update_resolvers(status)?;
        self.handle_data_off(ue, status)
    }

    /// Whether this simulator plays a UE's base station, or the target of its handover.
    fn is_at_or_bound_for_own_station(&self, ue: &UserEquipment) -> bool {
        let Some(attachment) = &ue.spec.attachment else {
            return false;
        };
        let target = attachment.target.as_ref();
        self.radio.has_station(&attachment.base_station)
            || target.is_some_and(|target| self.radio.has_station(target))
    }

    /// Removes the devices of sessions that have ended, or whose configuration has changed.
    async fn remove_stale_devices(&mut self, ue: Option<&UserEquipment>) {
        let stale = self.phone.update(|state| take_stale_devices(state, ue));
        // Each device is closed at the end of its turn, when its task no longer holds it.
        for (session, _device) in stale {
            if let Some(mut task) = self.uplink_tasks.remove(&session) {
                task.shutdown().await;
            }
            self.service_route.take_if(|route| route.session == session);
            if let Some(procedure) = ue.and_then(|ue| requested_reactivation(ue, &session)) {
                self.radio.count(procedure);
            }
        }
    }

    /// Gives a session a device, and starts the task that reads it.
    fn add_device(&mut self, session: &Name, config: DeviceConfig) -> Result<()> {
        let netns = match &self.netns {
            Some(netns) => netns,
            None => {
                let name = self.radio.flags.phones.netns(&self.name);
                let netns = block_in_place(|| PhoneNetns::create(name))?;
                self.netns.insert(netns)
            }
        };
        let index = self.phone.update(|state| free_device_index(state));
        let device = Arc::new(block_in_place(|| Device::create(netns, index, config))?);
        self.phone.update(|state| {
            let bearer = state.bearers.entry(session.clone()).or_default();
            bearer.device = Some(device.clone());
        });
        let task = self.phone.clone().carry_uplink(session.clone(), device);
        self.uplink_tasks
            .entry(session.clone())
            .or_default()
            .spawn(task);
        Ok(())
    }

    /// Makes the phone use the DNS servers of its first session.
    fn update_resolvers(&mut self, status: &UserEquipmentStatus) -> Result<()> {
        let Some(PhoneNetns(netns)) = &self.netns else {
            return Ok(());
        };
        let servers: Vec<IpAddr> = match status.sessions.first() {
            Some(session) => session.dns_servers.iter().map(|server| server.0).collect(),
            None => Vec::new(),
        };
        if self.resolvers.as_ref() != Some(&servers) {
            let servers = self.resolvers.insert(servers);
            netns.set_resolvers(servers)?;
        }
        Ok(())
    }

    /// Responds to sessions that are released for 3GPP PS Data Off (TS 23.501 clause 5.24).
    ///
    /// The phone sends the service in its `over-ims` annotation over the session that remains.
    /// Without such a service or session, it reports once that data is off.
    fn handle_data_off(&mut self, ue: &UserEquipment, status: &UserEquipmentStatus) -> Result<()> {
        let is_released = status
            .released
            .iter()
            .any(|session| session.reason == ReleaseReason::DataOff);
        let mut route = None;
        if is_released
            && let Some(prefix) = annotations::over_ims(ue)?
            && let Some(remaining) = status.sessions.first()
        {
            route = Some(ServiceRoute {
                session: remaining.name.clone(),
                prefix,
            });
        }

        let is_newly_released = is_released && !self.released_for_data_off;
        self.released_for_data_off = is_released;
        if is_newly_released && route.is_none() {
            tracing::info!(ue = self.name, "mobile data is off");
            self.radio.count(PhoneProcedure::ReportDataOff);
        }
        self.set_service_route(route)
    }

    /// Replaces the phone's service route in the kernel, if `new` differs from it.
    fn set_service_route(&mut self, new: Option<ServiceRoute>) -> Result<()> {
        if new == self.service_route {
            return Ok(());
        }
        let old = self.service_route.take();
        self.service_route = new.clone();
        if let Some(old) = old
            && let Some(device) = self.device(&old.session)
        {
            block_in_place(|| device.delete_route(old.prefix))?;
        }
        if let Some(new) = new
            && let Some(device) = self.device(&new.session)
        {
            block_in_place(|| device.add_route(new.prefix))?;
        }
        Ok(())
    }

    /// The device of a session, if it has one.
    fn device(&self, session: &Name) -> Option<Arc<Device>> {
        self.phone
            .update(|state| state.bearers.get(session)?.device.clone())
    }
}

/// The configuration that a session's device should have, once the session has an address.
fn device_config(ue: &UserEquipment, session: &Name) -> Option<DeviceConfig> {
    let prefixes = ue.established(&session.0)?.serving.prefixes();
    if prefixes.is_empty() {
        return None;
    }
    let first_session = ue.spec.sessions.first();
    Some(DeviceConfig {
        prefixes,
        is_default: first_session.is_some_and(|first| first.name == *session),
    })
}

/// Takes each device that is no longer right from its bearer, and returns it with its session.
///
/// The bearer of a session that should have no device at all is removed too.
fn take_stale_devices(
    state: &mut RadioState,
    ue: Option<&UserEquipment>,
) -> Vec<(Name, Arc<Device>)> {
    let mut stale = Vec::new();
    state.bearers.retain(|session, bearer| {
        let wanted = ue.and_then(|ue| device_config(ue, session));
        let stale_device = bearer
            .device
            .take_if(|device| wanted.as_ref() != Some(&device.config));
        if let Some(device) = stale_device {
            bearer.unsent_uplink = PacketQueue::default();
            // The next device sends a Router Solicitation at once, and the old path would answer
            // with the old prefix.
            for context in bearer.contexts.values_mut() {
                context.uplink = None;
            }
            stale.push((session.clone(), device));
        }
        wanted.is_some()
    });
    stale
}

/// The lowest index that none of the phone's devices has.
fn free_device_index(state: &RadioState) -> usize {
    let taken: Vec<usize> = state
        .bearers
        .values()
        .filter_map(|bearer| Some(bearer.device.as_ref()?.index))
        .collect();
    let mut index = 0;
    while taken.contains(&index) {
        index += 1;
    }
    index
}

/// The procedure by which the network asked the phone to set a session up again, if it did.
fn requested_reactivation(ue: &UserEquipment, session: &Name) -> Option<PhoneProcedure> {
    let reactivation = ue.established(&session.0)?.reactivation.as_ref()?;
    if reactivation.procedure == Procedure::Reattach {
        Some(PhoneProcedure::Reattach)
    } else {
        Some(PhoneProcedure::Reconnect)
    }
}
