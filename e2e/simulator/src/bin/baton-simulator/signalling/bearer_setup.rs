//! Sets sessions up at base stations, and releases them, as paths come and go in the UE's status.
//!
//! This is the base stations' side of these procedures (TS 23.401 for 4G, TS 23.502 for 5G):
//!
//! - A serving path leads to an Initial Context Setup, or to the path switch of an X2 or Xn
//!   handover (clauses 5.5.1.1 and 4.9.1.2).
//! - A target path leads to the Handover Request of an S1 or N2 handover, with indirect forwarding
//!   (clauses 5.5.1.2 and 4.9.1.3).
//! - A path that is idle or gone leads to a UE Context Release (clauses 5.3.5 and 4.2.6).
//!
//! A station answers by writing its TEIDs into `spec.attachment.tunnels`.

use baton_crds::{Attachment, Name, Path, SessionStatus, Teid, Tunnel};

use super::state::Signalling;
use crate::{
    bearer::{Bearer, BearerContext},
    radio::UeObjects,
};

impl Signalling {
    /// Gives each bearer a context at the stations of its paths, and releases its other contexts.
    pub(super) fn reconcile_contexts(&self, objects: &UeObjects) {
        self.phone.update(|state| {
            for (session, bearer) in &mut state.bearers {
                let path_stations = self.set_up_bearer(bearer, session, objects);
                // A handover's source still has downlink to forward.
                if state.in_handover {
                    continue;
                }
                bearer.contexts.retain(|station, _| {
                    Some(station) == state.station.as_ref() || path_stations.contains(&station)
                });
            }
        });
    }

    /// Sets a bearer up on every active path of its session, and returns those paths' stations.
    fn set_up_bearer<'a>(
        &self,
        bearer: &mut Bearer,
        session_name: &Name,
        objects: &'a UeObjects,
    ) -> Vec<&'a Name> {
        let mut stations = Vec::new();
        for (namespace, ue) in objects {
            let Some(attachment) = &ue.spec.attachment else {
                continue;
            };
            let Some(session) = ue.established(&session_name.0) else {
                continue;
            };
            if session.serving.idle || attachment.foreign_relay(session_name).is_some() {
                continue;
            }
            stations.push(&session.serving.base_station);
            if let Some(target) = &session.target {
                stations.push(&target.path.base_station);
            }
            self.set_up_session(bearer, namespace, attachment, session);
        }
        stations
    }

    /// Sets a bearer up on the serving path and the target path that one object's status shows.
    fn set_up_session(
        &self,
        bearer: &mut Bearer,
        namespace: &str,
        attachment: &Attachment,
        session: &SessionStatus,
    ) {
        let forward_to = match &session.target {
            Some(target) if !self.radio.flags.no_forwarding => target.forwarding,
            _ => None,
        };

        let serving = &session.serving;
        if serving.base_station == attachment.base_station
            && let Some(context) = self.ensure_context(bearer, namespace, &serving.base_station)
        {
            context.set_path(serving);
            context.set_forwarding_endpoint(forward_to);
        }

        let Some(target) = &session.target else {
            return;
        };
        let station = &target.path.base_station;
        if attachment.pending_target() == Some(station) {
            self.prepare_target(bearer, namespace, &target.path, forward_to.is_some());
        } else if attachment.base_station == *station
            && let Some(context) = self.ensure_context(bearer, namespace, station)
        {
            // The phone has arrived, but the status does not show the switch of paths yet.
            context.set_path(&target.path);
        }
    }

    /// Prepares a handover's target station, with a forwarding tunnel if the source will forward.
    fn prepare_target(
        &self,
        bearer: &mut Bearer,
        namespace: &str,
        path: &Path,
        source_forwards: bool,
    ) {
        let station = &path.base_station;
        // A phone that returns to a station that it has just left gets a fresh context there.
        if let Some(context) = bearer.contexts.get(station)
            && context.phone_has_left
        {
            bearer.contexts.remove(station);
        }
        let Some(context) = self.ensure_context(bearer, namespace, station) else {
            return;
        };
        context.set_path(path);
        if source_forwards && context.forwarding_tunnel.is_none() {
            let tunnel = context.downlink_tunnel.station.open_tunnel(&self.phone);
            context.forwarding_tunnel = Some(tunnel);
            context.awaits_end_marker = true;
        }
    }

    /// Returns a bearer's context at a station, and first makes one if there is none.
    ///
    /// A station that this simulator does not play gets no context.
    pub(super) fn ensure_context<'a>(
        &self,
        bearer: &'a mut Bearer,
        namespace: &str,
        station_name: &Name,
    ) -> Option<&'a mut BearerContext> {
        let station = self.radio.stations.get(station_name)?;
        let context = bearer
            .contexts
            .entry(station_name.clone())
            .or_insert_with(|| BearerContext::new(namespace, station.open_tunnel(&self.phone)));
        Some(context)
    }

    /// The tunnels that an attachment should list.
    ///
    /// Those of stations that this simulator does not play stay as they are. Each context in the
    /// attachment's namespace adds one.
    pub(super) fn wanted_tunnels(&self, namespace: &str, attachment: &Attachment) -> Vec<Tunnel> {
        let mut tunnels: Vec<Tunnel> = attachment
            .tunnels
            .iter()
            .filter(|tunnel| !self.radio.has_station(&tunnel.base_station))
            .cloned()
            .collect();
        self.phone.update(|state| {
            for (session, bearer) in &state.bearers {
                for (station, context) in &bearer.contexts {
                    if context.namespace == namespace {
                        tunnels.push(attachment_tunnel(session, station, context));
                    }
                }
            }
        });
        tunnels
    }
}

/// The entry in `spec.attachment.tunnels` for a session's context at a station.
fn attachment_tunnel(session: &Name, station: &Name, context: &BearerContext) -> Tunnel {
    let forwarding = context.forwarding_tunnel.as_ref();
    Tunnel {
        session: session.clone(),
        base_station: station.clone(),
        teid: Teid(context.downlink_tunnel.teid.0),
        forwarding_teid: forwarding.map(|tunnel| Teid(tunnel.teid.0)),
    }
}
