//! What the MME must hear of unasked: downlink that waits, and sessions that have ended or changed.

use std::{sync::Arc, time::Duration};

use baton_crds::*;
use baton_gtpc::{BearerId, Cause, Elements, Kind};
use tokio::time::Instant;

use super::{Subscriber, object::verdict};
use crate::{
    Front,
    context::{Bearer, Context, Told},
};

/// Status asks for paging once, so a UE that is not found is tried again: after this, then twice as long each time.
const FIRST_PAUSE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

enum Fate {
    Stands,
    Ended,
    /// It has another address or endpoint than the MME knows.
    Changed,
}

impl Subscriber {
    /// For when the UE has passed to another MME.
    pub(super) fn give_up_calls(&mut self) {
        self.deletions
            .drain()
            .map(|(_, call)| call)
            .chain(self.paging.take())
            .for_each(|call| call.abort());
    }

    /// Compares the object with what the MME believes, and begins to mend the difference.
    pub(super) fn look(&mut self) {
        let ue = self.ue();
        let is_stray = self.context.is_none() && Instant::now() < self.stray_until;
        self.context = self.context.take().or_else(|| Context::of(ue.as_ref()?));
        let mut wanted = None;
        if let Some(context) = &mut self.context {
            let is_current = self
                .front
                .state()
                .peers
                .vouches_for(context.mme, &mut context.restart_counter);
            if is_stray || !is_current || context.own_counter != self.front.flags.restart_counter {
                self.over = context.ids();
            }
            let (mme, teid) = (context.mme, context.mme_teid);
            for bearer in context
                .bearers
                .iter_mut()
                .filter(|bearer| !self.over.contains(&bearer.id))
            {
                let cause = match fate(bearer, ue.as_deref()) {
                    _ if self.deletions.contains_key(&bearer.id) => continue,
                    Fate::Stands => continue,
                    Fate::Ended => None,
                    Fate::Changed => Some(Cause::REACTIVATION_REQUESTED),
                };
                tracing::debug!(imsi = %self.imsi, session = %bearer.session, ?cause, "deleting a bearer");
                let call = delete(self.front.clone(), (mme, teid), bearer.id, cause);
                self.deletions.insert(bearer.id, self.calls.spawn(call));
            }
            let is_live = |bearer: &&Bearer| {
                !self.over.contains(&bearer.id) && !self.deletions.contains_key(&bearer.id)
            };
            let notification = ue
                .as_deref()
                .and_then(|ue| notification(ue, context.bearers.iter().filter(is_live)));
            wanted = notification.map(|elements| (mme, teid, elements, context.ids()));
        }
        match wanted {
            Some((mme, teid, elements, ids)) if self.paging.is_none() => {
                self.paging =
                    Some(
                        self.calls
                            .spawn(page(self.front.clone(), (mme, teid), elements, ids)),
                    );
            }
            Some(_) => {}
            None => self.paging.take().iter().for_each(|call| call.abort()),
        }
    }
}

fn fate(bearer: &mut Bearer, ue: Option<&UserEquipment>) -> Fate {
    let Some((ue, attachment)) = ue.and_then(|ue| Some((ue, ue.spec.attachment.as_ref()?))) else {
        return Fate::Ended;
    };
    let session = match ue.established(&bearer.session.0) {
        _ if verdict(ue).is_none() => return Fate::Stands,
        None => return Fate::Ended,
        Some(session) => session,
    };
    let (now, told) = (
        Told::from(session),
        *bearer.told.get_or_insert(session.into()),
    );
    // After a move, each session's own Modify Bearer Request will fetch its endpoint.
    let will_ask = attachment.uplink_changes != Some(UplinkChanges::Never)
        && session.serving.downlink.is_none()
        && !session.serving.idle;
    if told == now
        || (will_ask
            && told
                == Told {
                    uplink: told.uplink,
                    ..now
                })
    {
        Fate::Stands
    } else {
        Fate::Changed
    }
}

/// A suspended UE is in a call, and is not paged.
fn notification<'a>(
    ue: &UserEquipment,
    bearers: impl Iterator<Item = &'a Bearer>,
) -> Option<Elements> {
    let (status, state) = (
        verdict(ue).and(ue.status.as_ref())?,
        ue.spec.attachment.as_ref()?.state,
    );
    let is_lost = |bearer: &Bearer| {
        ue.established(&bearer.session.0)
            .is_some_and(|session| session.lost_tunnel.is_some())
    };
    let bearer = bearers.min_by_key(|bearer| !is_lost(bearer))?;
    let elements = Elements::default().with_all(
        0,
        is_lost(bearer).then_some(Cause::ERROR_INDICATION_RECEIVED),
    );
    (is_lost(bearer) || (status.paging && state == State::Idle))
        .then(|| elements.with(0, BearerId(bearer.id)))
}

type Mme = (std::net::IpAddr, u32);

/// The bearer goes even if the MME is silent: it will hear "context not found" when it next asks.
async fn delete(front: Arc<Front>, (mme, teid): Mme, id: u8, cause: Option<Cause>) -> Vec<u8> {
    let elements = Elements::default().with(0, BearerId(id)).with_all(0, cause);
    while let Some(answer) = front
        .ask(
            mme,
            Kind::DELETE_BEARER_REQUEST,
            Some(teid),
            elements.clone(),
        )
        .await
        && answer.elements.get(0) == Some(Cause::TEMPORARILY_REJECTED)
    {
        tokio::time::sleep(front.flags.response_timeout).await;
    }
    vec![id]
}

/// Ends only if the MME does not know the UE.
async fn page(front: Arc<Front>, (mme, teid): Mme, elements: Elements, ids: Vec<u8>) -> Vec<u8> {
    let mut pause = FIRST_PAUSE;
    loop {
        let answer = front
            .ask(
                mme,
                Kind::DOWNLINK_DATA_NOTIFICATION,
                Some(teid),
                elements.clone(),
            )
            .await;
        if answer.is_some_and(|answer| answer.elements.get(0) == Some(Cause::CONTEXT_NOT_FOUND)) {
            return ids;
        }
        tokio::time::sleep(pause).await;
        pause = LONGEST_PAUSE.min(2 * pause);
    }
}
