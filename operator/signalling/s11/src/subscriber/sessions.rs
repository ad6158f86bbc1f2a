//! Creating and deleting sessions, and the mobile-data switch.

use std::net::{IpAddr, Ipv6Addr};

use baton_crds::{self as crds, *};
use baton_gtpc::{self as gtpc, *};
use kube::ResourceExt;
use serde_json::{Value, json};

use super::{
    Failure, Outcome, Subscriber,
    access::uplink,
    wish::{Configuration, Wish},
};
use crate::{
    context::{Bearer, Context, Told, is_guest},
    door::Request,
};

/// The gateway's own link-local address ends in 1.
const INTERFACE_ID: u128 = 2;

impl Subscriber {
    pub(super) async fn create_session(&mut self, request: &Request) -> Outcome<Elements> {
        let (wish, mme) = (Wish::of(&request.message.elements)?, request.ticket.0.ip());
        let (mut session, _) = self.session_for(&wish)?;
        wish.request(&session, None)?;
        let (station, cell) = match (wish.place, self.attached()) {
            (Some(place), _) => self.front.site_of_place(place).await?,
            (None, Ok((_, attachment))) => (attachment.base_station, attachment.cell),
            (None, _) => {
                return Err(Refusal::about::<Location>(Cause::CONDITIONAL_IE_MISSING, 0).into());
            }
        };
        self.make_room(&wish, &session, request).await?;
        // A guest that has gone may leave the IMSI to a declared UE.
        let guest_sessions;
        (session, guest_sessions) = self.session_for(&wish)?;

        let (teid, restart_counter) = {
            let state = self.front.state();
            (
                state.directory.free_teid(),
                request
                    .message
                    .elements
                    .get(0)
                    .map(|Recovery(counter)| counter)
                    .or(state.peers.counter(mme)),
            )
        };
        let own_counter = self.front.flags.restart_counter;
        let fresh = Context {
            mme,
            mme_teid: 0,
            restart_counter,
            own_counter,
            teid,
            place: None,
            bearers: Vec::new(),
        };
        // A UE that comes back from 5G may find a context that an MME has not deleted yet.
        let mut context = self
            .context
            .clone()
            .filter(|context| wish.is_from(context, request))
            .unwrap_or(fresh);
        let is_first = context.bearers.is_empty();
        (context.mme_teid, context.place) = (wish.sender.teid, wish.place.or(context.place));
        context.bearers.retain(|bearer| bearer.session != session);
        context.bearers.push(Bearer {
            id: wish.bearer,
            session: session.clone(),
            told: None,
        });

        let before = self.attached().ok();
        let mut attachment = self.requests_with(
            &session,
            wish.request(&session, self.front.flags.reanchors())?,
            wish.is_handover,
        );
        // A UE that has tunnels is where their addresses say, which is more exact.
        if is_first || wish.is_handover {
            (attachment["baseStation"], attachment["cell"]) = (json!(station), json!(cell));
        }
        let mut spec = json!({"attachment": attachment});
        guest_sessions
            .into_iter()
            .for_each(|sessions| spec["sessions"] = sessions);
        // A UE that says nothing as it attaches has no such switch.
        wish.options
            .data_off()
            .or(before.is_none().then_some(false))
            .into_iter()
            .for_each(|off| spec["dataOff"] = json!(off));

        // Unless it is accepted, all this is taken back, even if time runs out in the middle of the write.
        match before.filter(|_| wish.is_handover) {
            Some((ue, _)) => {
                let (was, fields) = (
                    json!(ue.spec.attachment),
                    attachment.as_object().into_iter().flatten(),
                );
                let restored: Value = fields
                    .map(|(field, _)| (field, was[field].clone()))
                    .collect();
                self.owed = Some((json!({"attachment": restored}), self.context.clone()));
            }
            None => self.over.push(wish.bearer),
        }
        if is_first {
            self.give_up_calls();
        }
        self.context = Some(context.clone());
        self.write(spec, Some(context.clone())).await?;
        let ue = self
            .programmed(|ue| {
                let is_here = |found: &SessionStatus| {
                    !wish.is_handover || found.serving.base_station == station
                };
                let is_released = ue
                    .status
                    .iter()
                    .flat_map(|status| &status.released)
                    .any(|found| found.name == session);
                is_released || ue.established(&session.0).is_some_and(is_here)
            })
            .await?;
        let refused = || {
            Failure::new(
                Cause::SERVICE_DENIED,
                "the session is released while data is off, or cannot change system",
            )
        };
        let established = ue.established(&session.0).ok_or_else(refused)?;
        (self.over, self.owed) = Default::default();
        context
            .bearers
            .iter_mut()
            .filter(|bearer| bearer.id == wish.bearer)
            .for_each(|bearer| bearer.told = Some(Told::from(established)));
        let answer = self.created(&wish, established, context.teid);
        self.context = Some(context);
        Ok(answer)
    }

    /// The subscribed session that an APN stands for. For a guest, also all that it then has.
    fn session_for(&self, wish: &Wish) -> Outcome<(Name, Option<Value>)> {
        let networks = self.front.state().directory.networks_of(&wish.apn);
        let (ue, bearers) = (
            self.ue(),
            self.context.iter().flat_map(|context| &context.bearers),
        );
        if networks.is_empty() {
            return Err(Failure::new(
                Cause::UNKNOWN_APN,
                format!("no DataNetwork has the APN {:?}", wish.apn),
            ));
        }
        if let Some(ue) = ue.as_ref().filter(|ue| !is_guest(ue)) {
            let fits = |session: &&Session| {
                networks
                    .iter()
                    .any(|network| network.name_any() == session.data_network.0)
            };
            let is_taken = |session: &&Session| {
                bearers
                    .clone()
                    .any(|bearer| bearer.session == session.name && bearer.id != wish.bearer)
            };
            let denied = || {
                Failure::new(
                    Cause::APN_ACCESS_DENIED,
                    format!("{} has no session in {}", ue.name_any(), wish.apn),
                )
            };
            return Ok((
                ue.spec
                    .sessions
                    .iter()
                    .filter(fits)
                    .min_by_key(is_taken)
                    .ok_or_else(denied)?
                    .name
                    .clone(),
                None,
            ));
        }
        let cause = if ue.is_some() {
            Cause::APN_ACCESS_DENIED
        } else {
            Cause::USER_AUTHENTICATION_FAILED
        };
        let unknown = || {
            Failure::new(
                cause,
                format!(
                    "no UserEquipment is declared for the IMSI, and {} admits no others",
                    wish.apn
                ),
            )
        };
        let name = Name(
            networks
                .iter()
                .find(|network| network.spec.admit_unknown_imsis)
                .ok_or_else(unknown)?
                .name_any(),
        );
        let names = bearers
            .map(|bearer| &bearer.session)
            .filter(|other| **other != name)
            .chain([&name]);
        let sessions = names
            .map(|name| json!({"name": name, "dataNetwork": name, "type": SessionType::IPv4v6}))
            .collect();
        Ok((name, Some(sessions)))
    }

    /// Ends what the new session replaces: everything if the UE attaches anew, or else what has its bearer ID or name.
    async fn make_room(&mut self, wish: &Wish, session: &Name, request: &Request) -> Outcome<()> {
        if wish.is_handover {
            let exists = self
                .ue()
                .is_some_and(|ue| ue.established(&session.0).is_some());
            let others = self
                .context
                .iter()
                .flat_map(|context| context.bearer(wish.bearer))
                .filter(|other| other.session != *session);
            return match exists {
                true => self.release(others.map(|other| other.id).collect()).await,
                false => Err(Failure::new(
                    Cause::CONTEXT_NOT_FOUND,
                    "there is no session to hand over",
                )),
            };
        }
        match self.context.clone() {
            Some(context) => {
                let rivals = context
                    .bearers
                    .iter()
                    .filter(|bearer| bearer.id == wish.bearer || bearer.session == *session);
                let rivals = Vec::from_iter(rivals.map(|bearer| bearer.id));
                let is_addressed = request.message.header.teid == Some(context.teid);
                let goes_on =
                    is_addressed || (wish.is_from(&context, request) && rivals.is_empty());
                if goes_on
                    && rivals
                        .iter()
                        .any(|id| *id != wish.bearer && !self.deletions.contains_key(id))
                {
                    return Err(Failure::new(
                        Cause::MULTIPLE_CONNECTIONS_NOT_ALLOWED,
                        "each of its sessions in that APN is in use",
                    ));
                }
                self.release(if goes_on { rivals } else { context.ids() })
                    .await?;
                // Releasing leaves what the UE has taken to 5G.
                if !goes_on && self.attached().is_ok() {
                    self.detach().await?;
                }
            }
            None if self.attached().is_ok() => self.detach().await?,
            None => return Ok(()),
        }
        self.settled().await;
        Ok(())
    }

    /// The attachment's fields that ask for one more session.
    fn requests_with(&self, session: &Name, request: Value, is_handover: bool) -> Value {
        let changes = if self.front.flags.endpoint_changes {
            UplinkChanges::OnMove
        } else {
            UplinkChanges::Never
        };
        let mut fields = json!({"sessions": [request], "uplinkChanges": changes});
        let Ok((ue, attachment)) = self.attached() else {
            return fields;
        };
        // Another signalling side has listed none, and its sessions must stay until they are handed over too.
        let mut others = Vec::from_iter(attachment.sessions.iter().map(|other| json!(other)));
        if others.is_empty() {
            others.extend(
                ue.spec
                    .sessions
                    .iter()
                    .map(|other| json!({"name": other.name})),
            );
        }
        fields["sessions"] = others
            .into_iter()
            .filter(|other| other["name"] != session.0)
            .chain([request])
            .collect();
        if is_handover {
            let asked = attachment
                .transfer
                .iter()
                .flat_map(|transfer| &transfer.requested)
                .filter(|other| *other != session);
            fields["transfer"] = json!({"system": crds::System::Eps, "requested": Vec::from_iter(asked.chain([session]))});
            (fields["state"], fields["target"], fields["targetCell"]) =
                (json!(State::Connected), Value::Null, Value::Null);
        }
        fields
    }

    fn created(&self, wish: &Wish, session: &SessionStatus, teid: u32) -> Elements {
        let (flags, path) = (&self.front.flags, &session.serving);
        let mut allocation = Allocation {
            ipv4: None,
            ipv6: None,
        };
        for prefix in path.prefixes() {
            match prefix.addr() {
                IpAddr::V4(address) => allocation.ipv4 = Some(address),
                IpAddr::V6(address) => {
                    allocation.ipv6 = Some(Ipv6Addr::from_bits(address.to_bits() | INTERFACE_ID))
                }
            }
        }
        let cause = if allocation.pdn_type() == wish.pdn_type {
            Cause::ACCEPTED
        } else {
            Cause::NEW_PDN_TYPE_BY_NETWORK_PREFERENCE
        };
        let anchor = session
            .anchor_uplink
            .map(|end| Fteid::new(Interface::S5U_PGW, end.address.0, end.teid.0));
        let bearer = Elements::from(Cause::ACCEPTED)
            .with(0, BearerId(wish.bearer))
            .with(0, uplink(path))
            .with_all(2, anchor);
        let elements = Elements::from(cause)
            .with(0, Fteid::new(Interface::S11_SGW, flags.address(), teid))
            .with(1, Fteid::new(Interface::S5C_PGW, flags.address(), teid))
            .with(0, allocation)
            .with(0, ApnRestriction(0))
            .with_all(
                0,
                Some(ambr(session)).filter(|granted| {
                    session.max_bit_rate.is_some() && Some(*granted) != wish.ambr
                }),
            );
        let resolvers = Vec::from_iter(session.dns_servers.iter().map(|resolver| resolver.0));
        wish.options
            .answer(elements, &resolvers, Some(flags.ue_mtu))
            .with(0, gtpc::Bearer(bearer))
            .with(0, Recovery(flags.restart_counter))
    }

    pub(super) async fn delete_session(
        &mut self,
        request: &Request,
        context: Context,
    ) -> Outcome<()> {
        if request
            .message
            .elements
            .get(0)
            .is_some_and(|sender: Fteid| sender.teid != context.mme_teid)
        {
            return Err(Failure::new(
                Cause::INVALID_PEER,
                "another MME has the UE by now",
            ));
        }
        let ids = match request.message.elements.get(0) {
            Some(BearerId(id)) => vec![context.bearer(id).ok_or(Cause::CONTEXT_NOT_FOUND)?.id],
            None => context.ids(),
        };
        // The MME forgets them whatever the answer.
        self.over.extend(&ids);
        self.release(ids).await?;
        self.settled().await;
        self.front
            .answer(request, context.mme_teid, Cause::ACCEPTED.into());
        Ok(())
    }

    /// A UE tells of its mobile-data switch by asking to modify a bearer, which an Update Bearer Request grants.
    pub(super) async fn switch_data(&mut self, request: &Request, context: Context) -> Outcome<()> {
        let elements = &request.message.elements;
        let (BearerId(id), transaction, options): (_, Transaction, _) = (
            elements.need(0)?,
            elements.need(0)?,
            Configuration::of(elements),
        );
        let name = &context.bearer(id).ok_or(Cause::CONTEXT_NOT_FOUND)?.session;
        let off = options.data_off().ok_or(Failure::new(
            Cause::SERVICE_NOT_SUPPORTED,
            "there are no dedicated bearers",
        ))?;
        let rates = self.ue().and_then(|ue| ue.established(&name.0).map(ambr));
        self.write(json!({"dataOff": off}), Some(context.clone()))
            .await?;
        self.settled().await;
        let bearer = gtpc::Bearer(Elements::default().with(0, BearerId(id)));
        let update = options.answer(
            Elements::default()
                .with(0, bearer)
                .with(0, transaction)
                .with_all(0, rates),
            &[],
            None,
        );
        let update = self.front.answer_as(
            Kind::UPDATE_BEARER_REQUEST,
            request,
            context.mme_teid,
            update,
        );
        let (front, mme) = (self.front.clone(), request.ticket.0);
        self.calls.spawn(async move {
            front.insist(mme, update).await;
            Vec::new()
        });
        Ok(())
    }
}

/// GTP has no way to say that there is no limit, so that is the highest.
fn ambr(session: &SessionStatus) -> Ambr {
    let kilobits = |pick: fn(&BitRates) -> Option<BitRate>| {
        session
            .max_bit_rate
            .as_ref()
            .and_then(pick)
            .and_then(|rate| (rate.0 / 1000).try_into().ok())
            .unwrap_or(u32::MAX)
    };
    Ambr {
        uplink: kilobits(|rates| rates.uplink),
        downlink: kilobits(|rates| rates.downlink),
    }
}
