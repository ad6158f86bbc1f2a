//! Where a UE is and whether it is awake: tunnels, handovers, idling and suspension.

use baton_crds::*;
use baton_gtpc::{Bearer, BearerId, Cause, Elements, Fteid, Interface, Refusal};
use serde_json::{Value, json};
use tokio::time::timeout_at;

use super::{Failure, Outcome, Subscriber, object::verdict};
use crate::{context::Context, door::Request, places::Place};

/// One bearer context of a request.
struct Mention {
    id: u8,
    /// Absent if there is no such bearer.
    session: Option<Name>,
    /// For downlink.
    enb: Option<Fteid>,
}

pub fn uplink(path: &Path) -> Fteid {
    Fteid::new(
        Interface::S1U_SGW,
        path.uplink.address.0,
        path.uplink.teid.0,
    )
}

fn mentions(elements: &Elements, context: &Context) -> Outcome<Vec<Mention>> {
    let mut all = Vec::<Mention>::new();
    for bearer in elements.all(0) {
        let Bearer(bearer) = bearer?;
        let (BearerId(id), enb) = (bearer.need(0)?, bearer.all::<Fteid>(0).next().transpose()?);
        if enb.is_some_and(|enb| enb.teid == 0) {
            return Err(Refusal::about::<Fteid>(Cause::MANDATORY_IE_INCORRECT, 0).into());
        } else if all.iter().all(|earlier| earlier.id != id) {
            all.push(Mention {
                id,
                session: context.bearer(id).map(|bearer| bearer.session.clone()),
                enb,
            });
        }
    }
    let ends = Vec::from_iter(downlinks(&all).map(|(_, enb)| enb.addresses().next()));
    if ends.windows(2).any(|pair| pair[0] != pair[1]) {
        return Err(Failure::new(
            Cause::SERVICE_NOT_SUPPORTED,
            "its bearers end at different addresses",
        ));
    }
    match !all.is_empty() && all.iter().all(|mention| mention.session.is_none()) {
        true => Err(Failure::new(
            Cause::CONTEXT_NOT_FOUND,
            "it names no bearer that exists",
        )),
        false => Ok(all),
    }
}

fn downlinks(mentions: &[Mention]) -> impl Iterator<Item = (&Name, Fteid)> + Clone {
    mentions
        .iter()
        .filter_map(|mention| mention.session.as_ref().zip(mention.enb))
}

/// `keep`, with these downlinks in place of the same sessions' at that base station.
fn tunnels<'a>(
    keep: impl Iterator<Item = &'a Tunnel>,
    station: &Name,
    mentions: &[Mention],
) -> Value {
    let new = downlinks(mentions).map(|(session, enb)| Tunnel {
        session: session.clone(),
        base_station: station.clone(),
        teid: Teid(enb.teid),
        forwarding_teid: None,
    });
    let is_replaced = |old: &Tunnel| {
        old.base_station == *station
            && downlinks(mentions).any(|(session, _)| *session == old.session)
    };
    json!(Vec::from_iter(
        keep.filter(|old| !is_replaced(old)).cloned().chain(new)
    ))
}

/// A context for each bearer that was mentioned, with what `describe` says of its session.
fn report(
    ue: &UserEquipment,
    mentions: &[Mention],
    describe: impl Fn(Elements, &SessionStatus) -> Elements,
) -> Elements {
    let sessions = Vec::from_iter(
        mentions
            .iter()
            .map(|mention| ue.established(&mention.session.as_ref()?.0)),
    );
    let bearers = mentions.iter().zip(&sessions).map(|(mention, session)| {
        let cause = if session.is_some() {
            Cause::ACCEPTED
        } else {
            Cause::CONTEXT_NOT_FOUND
        };
        Bearer(session.iter().copied().fold(
            Elements::from(cause).with(0, BearerId(mention.id)),
            &describe,
        ))
    });
    let cause = if sessions.iter().all(Option::is_some) {
        Cause::ACCEPTED
    } else {
        Cause::ACCEPTED_PARTIALLY
    };
    Elements::from(cause).with_all(0, bearers)
}

impl Subscriber {
    /// Modify Bearer, and Modify Access Bearers.
    pub(super) async fn modify(
        &mut self,
        request: &Request,
        mut context: Context,
    ) -> Outcome<Elements> {
        let (elements, (_, before)) = (&request.message.elements, self.attached()?);
        let (mentions, place) = (mentions(elements, &context)?, Place::of(elements));
        if let Some(sender) = elements.get::<Fteid>(0) {
            (context.mme, context.mme_teid) = (request.ticket.0.ip(), sender.teid);
            context.restart_counter = self.front.state().peers.counter(context.mme);
            // They are begun again, to the new MME.
            self.give_up_calls();
        }
        // The first tunnels after an attach are in the cell that it named.
        let here = place.or(context
            .place
            .filter(|_| before.state == State::Connected && before.tunnels.is_empty()));
        context.place = place.or(context.place);

        let (first, is_fixed) = (
            downlinks(&mentions).next(),
            before.uplink_changes == Some(UplinkChanges::Never),
        );
        let attachment = match (first, place) {
            (Some((_, enb)), _) => {
                let area = context.place.map_or(0, |place| place.tracking_area);
                let (station, cell) = self.front.site_of_enb(&enb, here, area).await?;
                // A cell may grant access, so one is kept only while the UE cannot have left it unseen.
                let has_stayed = here.is_none()
                    && station == before.base_station
                    && before.state == State::Connected;
                let cell = cell.or(before.cell.filter(|_| has_stayed));
                // A target's tunnels were only for forwarding, and its sessions' own are still to come.
                let kept = before
                    .tunnels
                    .iter()
                    .filter(|old| old.base_station == station && station == before.base_station);
                let mut fields = steady(State::Connected, tunnels(kept, &station, &mentions));
                (fields["baseStation"], fields["cell"]) = (json!(station), json!(cell));
                fields
            }
            (None, _) if before.state == State::Connected => json!({}),
            // A tracking area update, which also ends a suspension.
            (None, place) => {
                match place.and_then(|place| self.front.state().directory.by_place(place)) {
                    Some((station, cell)) => {
                        json!({"state": State::Idle, "baseStation": station, "cell": cell})
                    }
                    None => json!({"state": State::Idle}),
                }
            }
        };
        let is_in_place = |ue: &UserEquipment| {
            downlinks(&mentions).all(|(name, enb)| {
                let is_it = |end: Endpoint| {
                    end.teid.0 == enb.teid
                        && enb.addresses().any(|address| address == end.address.0)
                };
                ue.established(&name.0)
                    .is_none_or(|session| session.serving.downlink.is_some_and(is_it))
            })
        };
        self.write(json!({"attachment": attachment}), Some(context))
            .await?;
        let ue = match timeout_at(self.due, self.programmed(is_in_place)).await {
            // No operator leads just now. The answer would be the same, and a refusal would end the sessions.
            Err(_) if let Some(ue) = self.ue().filter(|ue| is_fixed && verdict(ue).is_none()) => ue,
            Err(_) => self.programmed(is_in_place).await?,
            Ok(outcome) => outcome?,
        };

        // The answer tells the endpoint. A new address, which it cannot tell, still ends the session.
        if !is_fixed {
            for bearer in self
                .context
                .iter_mut()
                .flat_map(|context| &mut context.bearers)
            {
                let is_mentioned = mentions.iter().any(|mention| mention.id == bearer.id);
                if let Some((told, session)) = bearer
                    .told
                    .as_mut()
                    .zip(ue.established(&bearer.session.0))
                    .filter(|_| is_mentioned)
                {
                    told.uplink = session.serving.uplink;
                }
            }
            self.save().await?;
        }
        Ok(report(&ue, &mentions, |bearer, session| {
            bearer.with(0, uplink(&session.serving))
        }))
    }

    pub(super) async fn release_access(&mut self, context: Context) -> Outcome<Elements> {
        let is_suspended = self.attached()?.1.state == State::Suspended;
        self.change(
            steady(
                if is_suspended {
                    State::Suspended
                } else {
                    State::Idle
                },
                Value::Null,
            ),
            context,
        )
        .await
    }

    pub(super) async fn suspend(&mut self, context: Context) -> Outcome<Elements> {
        self.change(steady(State::Suspended, Value::Null), context)
            .await
    }

    pub(super) async fn resume(&mut self, context: Context) -> Outcome<Elements> {
        let is_suspended = self.attached()?.1.state == State::Suspended;
        self.change(
            if is_suspended {
                json!({"state": State::Idle})
            } else {
                json!({})
            },
            context,
        )
        .await
    }

    /// Create Indirect Data Forwarding Tunnel.
    pub(super) async fn prepare(
        &mut self,
        elements: &Elements,
        context: Context,
    ) -> Outcome<Elements> {
        let (_, before) = self.attached()?;
        elements.need::<Bearer>(0)?;
        let mentions = mentions(elements, &context)?;
        let Some((_, enb)) = downlinks(&mentions).next() else {
            // Only uplink is to be forwarded, which is optional, and which eNBs do without.
            return Ok(report(
                &*self.programmed(|_| true).await?,
                &mentions,
                |bearer, _| bearer,
            ));
        };
        let (target, _) = self
            .front
            .site_of_enb(
                &enb,
                None,
                context.place.map_or(0, |place| place.tracking_area),
            )
            .await?;
        if before.state != State::Connected || target == before.base_station {
            return Err(Failure::new(
                Cause::DATA_FORWARDING_NOT_SUPPORTED,
                "the UE is not connected to another eNB",
            ));
        }
        let kept = before
            .tunnels
            .iter()
            .filter(|old| old.base_station == before.base_station);
        let attachment = json!({"target": target, "targetCell": null, "tunnels": tunnels(kept, &target, &mentions)});
        self.write(json!({"attachment": attachment}), Some(context))
            .await?;
        let is_ready = |session: &SessionStatus| {
            session
                .target
                .as_ref()
                .is_some_and(|target| target.forwarding_downlink.is_some())
        };
        let ue = self
            .programmed(|ue| {
                downlinks(&mentions).all(|(name, _)| ue.established(&name.0).is_none_or(is_ready))
            })
            .await?;
        Ok(report(&ue, &mentions, |bearer, session| {
            let end = session.target.as_ref().and_then(|target| target.forwarding);
            let end =
                end.map(|end| Fteid::new(Interface::SGW_FORWARDING, end.address.0, end.teid.0));
            // Instance 0 is for S1-U. Open5GS reads instance 1 instead.
            bearer.with_all(0, end).with_all(1, end)
        }))
    }

    /// Delete Indirect Data Forwarding Tunnel. After a handover there is nothing to do: the operator removes it.
    pub(super) async fn cancel(&mut self, context: Context) -> Outcome<Elements> {
        let (_, before) = self.attached()?;
        let kept = Vec::from_iter(
            before
                .tunnels
                .iter()
                .filter(|old| old.base_station == before.base_station),
        );
        self.change(steady(before.state, json!(kept)), context)
            .await
    }

    /// The MME has acted already, so a gateway's trouble does not make this a refusal, and a write that fails is made later.
    async fn change(&mut self, attachment: Value, context: Context) -> Outcome<Elements> {
        self.owed = Some((json!({"attachment": attachment}), Some(context)));
        self.catch_up().await?;
        self.settled().await;
        Ok(Cause::ACCEPTED.into())
    }
}

/// An attachment's fields for a state in which no handover is being prepared.
fn steady(state: State, tunnels: Value) -> Value {
    let tunnels = tunnels.as_array().filter(|tunnels| !tunnels.is_empty());
    json!({"state": state, "tunnels": tunnels, "target": null, "targetCell": null})
}
