//! Setting sessions up at base stations, and releasing them, as status shows paths come and go.

use baton_crds::{Attachment, Name, SessionStatus, Teid, Tunnel};

use super::Signalling;
use crate::{
    bearer::{Bearer, Leg},
    radio::Records,
};

impl Signalling {
    pub(super) fn fit_legs(&self, records: &Records) {
        self.phone.with(|air| {
            for (name, bearer) in &mut air.bearers {
                let mut shown = Vec::from_iter(air.heading.as_ref());
                for (namespace, ue) in records {
                    let Some((attachment, session)) =
                        ue.spec.attachment.as_ref().zip(ue.established(&name.0))
                    else {
                        continue;
                    };
                    if !session.serving.idle && attachment.foreign_relay(name).is_none() {
                        shown.push(&session.serving.base_station);
                        shown.extend(
                            session
                                .target
                                .iter()
                                .map(|target| &target.path.base_station),
                        );
                        self.set_up(bearer, namespace, attachment, session);
                    }
                }
                bearer
                    .legs
                    .retain(|station, _| air.moving || shown.contains(&station));
            }
        });
    }

    fn set_up(
        &self,
        bearer: &mut Bearer,
        namespace: &str,
        attachment: &Attachment,
        session: &SessionStatus,
    ) {
        let (serving, target) = (&session.serving, session.target.as_ref());
        let forward_to = target
            .and_then(|target| target.forwarding)
            .filter(|_| !self.radio.flags.no_forwarding);
        if serving.base_station == attachment.base_station
            && let Some(leg) = self.leg(bearer, namespace, &serving.base_station)
        {
            (leg.uplink, leg.qfi) = (Some(serving.uplink), serving.qfi);
            leg.forward_to(forward_to);
        }
        let Some(path) = target.map(|target| &target.path) else {
            return;
        };
        let preparing = attachment.pending_target() == Some(&path.base_station);
        if preparing
            && bearer
                .legs
                .get(&path.base_station)
                .is_some_and(|leg| leg.left)
        {
            bearer.legs.remove(&path.base_station);
        }
        if (preparing || attachment.base_station == path.base_station)
            && let Some(leg) = self.leg(bearer, namespace, &path.base_station)
        {
            (leg.uplink, leg.qfi) = (Some(path.uplink), path.qfi);
            if preparing && forward_to.is_some() && leg.forwarding.is_none() {
                leg.forwarding = Some(leg.tunnel.station.open(&self.phone));
                leg.awaits_marker = true;
            }
        }
    }

    /// The session's leg at a station, made if need be. Absent if the station is someone else's.
    pub(super) fn leg<'a>(
        &self,
        bearer: &'a mut Bearer,
        namespace: &str,
        name: &Name,
    ) -> Option<&'a mut Leg> {
        let station = self.radio.stations.get(name)?;
        Some(
            bearer
                .legs
                .entry(name.clone())
                .or_insert_with(|| Leg::new(namespace, station.open(&self.phone))),
        )
    }

    /// Other stations' tunnels as they are, and one for each leg here.
    pub(super) fn tunnels(&self, namespace: &str, attachment: &Attachment) -> Vec<Tunnel> {
        let foreign = |tunnel: &&Tunnel| !self.radio.stations.contains_key(&tunnel.base_station);
        let mut tunnels: Vec<_> = attachment.tunnels.iter().filter(foreign).cloned().collect();
        self.phone.with(|air| {
            for (session, bearer) in &air.bearers {
                let legs = bearer
                    .legs
                    .iter()
                    .filter(|(_, leg)| leg.namespace == namespace);
                tunnels.extend(legs.map(|(station, leg)| Tunnel {
                    session: session.clone(),
                    base_station: station.clone(),
                    teid: Teid(leg.tunnel.teid.0),
                    forwarding_teid: leg.forwarding.as_ref().map(|tunnel| Teid(tunnel.teid.0)),
                }));
            }
        });
        tunnels
    }
}
