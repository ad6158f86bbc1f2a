//! A phone's packet at one hop: answered, sent on, or let out to a network.

use baton_gtpu::{Direction::Uplink, Message};

use super::{
    Config, DropReason, Outcome, Output, Pipeline, Verdict,
    buffer::Origin,
    check_extensions,
    inner::Inner,
    meter::{Class, Mark},
    names, router,
    rules::{Hop, Session, Tunnel, Upstream},
    tunnel::room,
};

enum Way<'a> {
    Tunnel(&'a Tunnel),
    Subnet,
    DataNetwork,
    Peer,
    Answer(Vec<u8>),
}

impl Pipeline {
    pub(super) fn uplink(
        &mut self,
        session: &Session,
        hop: &Hop,
        message: &Message,
        inner: &Inner,
        out: &mut Output,
    ) -> Verdict {
        let config = self.config.clone().ok_or(DropReason::NotConfigured)?;
        if hop.first && router::is_solicitation(inner) {
            return self.advertise(session, hop, out);
        } else if !hop.owns(inner.source) {
            return Err(DropReason::SpoofedSource);
        }
        let way = self.way(&config, hop, inner)?;
        let (meter, length) = (self.meters.of(&session.id), inner.bytes.len());
        // It is judged and counted where it leaves Baton's part of the path, and so only once.
        let class = match way {
            Way::Tunnel(_) if !hop.last => None,
            Way::Subnet | Way::Answer(_) => Some(meter.judge(Uplink, inner, Class::Local, self.now)?),
            _ => Some(meter.judge(Uplink, inner, Class::Core, self.now)?),
        };
        if hop.first {
            meter.limit(Uplink, length, self.now)?;
        }
        let outcome = match way {
            Way::Tunnel(tunnel) => tunnel
                .send(message, Some(inner), Mark::default(), &self.limits, out)
                .map(|()| Outcome::RelayedUplink),
            Way::Peer => self.enter(Origin::Peer, inner.bytes, out),
            Way::Answer(answer) => self.enter(Origin::Answer(message.header.teid), &answer, out),
            Way::Subnet | Way::DataNetwork => check_extensions(message, true).map(|()| {
                inner.clamp_mss(room(&self.limits, config.address), out.deliver(inner.bytes));
                if matches!(way, Way::Subnet) { Outcome::ToSubnet } else { Outcome::ToDataNetwork }
            }),
        }?;
        class.into_iter().for_each(|class| self.meters.of(&session.id).count(Uplink, class, length));
        Ok(outcome)
    }

    fn way<'a>(&self, config: &Config, hop: &'a Hop, inner: &Inner) -> Result<Way<'a>, DropReason> {
        let destination = inner.destination;
        if let Some(answer) = hop.breakout.as_ref().and_then(|b| names::answer(config, &b.subnets, inner)) {
            return Ok(Way::Answer(answer));
        }
        let is_ue = || config.is_pooled(destination) || self.rules.by_address(destination).is_some();
        match (config.subnet(destination), &hop.upstream) {
            (_, Some(Upstream::DataNetwork(_))) if config.is_pooled(destination) => Ok(Way::Peer),
            (Some((subnet, _)), _) if hop.admits(subnet) && is_ue() => Err(DropReason::UeToUe),
            (Some((subnet, length)), _) if hop.admits(subnet) => {
                config.check_open(destination, || Some(length)).map(|()| Way::Subnet)
            }
            (Some((subnet, _)), _) if hop.fronts(subnet) => Err(DropReason::SubnetForbidden),
            // The kernel would route it to the subnet, whichever way it came.
            (Some(_), Some(Upstream::DataNetwork(_))) => Err(DropReason::SubnetForbidden),
            (None, Some(Upstream::DataNetwork(_))) if is_ue() => Err(DropReason::UeToUe),
            (None, Some(Upstream::DataNetwork(name))) => {
                let granted = || config.data_network(name)?.longest_grant(destination);
                config.check_open(destination, granted).map(|()| Way::DataNetwork)
            }
            (_, Some(Upstream::Tunnel(tunnel))) => Ok(Way::Tunnel(tunnel)),
            (_, None) => Err(DropReason::NoUpstream),
        }
    }
}
