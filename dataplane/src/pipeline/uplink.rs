//! A phone's packet at one hop: answered, sent on, or let out to a network.

use baton_gtpu::{Direction::Uplink, Message};

use super::{
    Config, DropReason, Outcome, Output, Pipeline, Verdict,
    access::Way,
    buffer::Origin,
    check_extensions,
    inner::Inner,
    meter::{Charge, Class, Mark},
    names, router,
    session::{Hop, Session},
    tunnel::room,
};

impl Pipeline {
    pub(super) fn uplink(
        &mut self,
        session: &Session,
        hop: &Hop,
        message: &Message,
        out: &mut Output,
    ) -> Verdict {
        let inner = &Inner::parse(message.payload)?;
        let config = self.config.clone().ok_or(DropReason::NotConfigured)?;
        if hop.first && router::is_solicitation(inner) {
            return self.advertise(session, hop, out);
        } else if !hop.leases.contains(inner.source) && !inner.is_link_dhcp(Uplink) {
            return Err(DropReason::SpoofedSource);
        }
        let answer = hop
            .access
            .breakout
            .as_ref()
            .and_then(|b| names::answer(&config, &b.subnets, inner));
        let is_visitor = || self.rules.by_address(inner.destination).is_some();
        let way = match answer {
            Some(_) => Way::Subnet,
            None => hop
                .access
                .way(&config, config.zone(inner.destination), is_visitor)?,
        };
        let is_resolved = match hop.first {
            true => hop.divides_traffic() && self.meters.has_resolved(session, inner.destination),
            false => Mark::of(message).class == Class::Exempt,
        };
        // It is judged and counted where it leaves Baton's part of the path, and so only once.
        let class = if way == Way::Tunnel && !hop.last {
            None
        } else {
            if is_resolved {
                self.meters.note_resolved(session, inner.destination);
            }
            Some(self.meters.judge(
                session,
                Uplink,
                inner,
                Class::unless_exempt(way == Way::Subnet),
            )?)
        };
        if hop.first {
            self.meters.limit(session, Uplink, inner.bytes.len())?;
        }
        let before = out.position();
        let outcome = match (answer, way) {
            (Some(answer), _) => {
                self.enter(Origin::Answer(message.header.teid), &answer, false, out)?
            }
            (_, Way::Peer) => self.enter(Origin::Peer, inner.bytes, false, out)?,
            (_, Way::Tunnel) => {
                let class = if is_resolved && !hop.last {
                    Class::Exempt
                } else {
                    Class::Core
                };
                let tunnel = hop.upstream.as_ref().ok_or(DropReason::NoUpstream)?;
                tunnel.send(
                    message,
                    Some(inner),
                    Mark { class, paid: false },
                    &self.limits,
                    out,
                )?;
                Outcome::RelayedUplink
            }
            (_, Way::Subnet | Way::DataNetwork) => {
                check_extensions(message, true)?;
                inner.clamp_mss(room(&self.limits, config.address), out.deliver(inner.bytes));
                if way == Way::Subnet {
                    Outcome::ToSubnet
                } else {
                    Outcome::ToDataNetwork
                }
            }
        };
        if let Some(class) = class {
            let charge = Charge {
                slot: session.slot,
                direction: Uplink,
                class,
                bytes: inner.bytes.len(),
            };
            self.meters.count(charge);
            out.note_charge(before, charge);
        }
        Ok(outcome)
    }

    /// The kernel gives back uplink that NAT cannot translate, so that it does not stay counted.
    /// Nothing else that comes from it is for an address that is no UE's.
    pub(super) fn take_back(&mut self, config: &Config, inner: &Inner) -> bool {
        let zone = config.zone(inner.destination);
        let session = self
            .rules
            .by_address(inner.source)
            .filter(|_| zone.pool.is_none());
        let Some(session) = session.cloned() else {
            return false;
        };
        if let Ok(class) = self.meters.judge(
            &session,
            Uplink,
            inner,
            Class::unless_exempt(config.subnet_of(zone).is_some()),
        ) {
            self.meters.refund(Charge {
                slot: session.slot,
                direction: Uplink,
                class,
                bytes: inner.bytes.len(),
            });
        }
        true
    }
}
