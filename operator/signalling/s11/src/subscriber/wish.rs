//! Reading what an MME and its UE ask for.

use std::net::IpAddr;

use baton_crds::*;
use baton_gtpc::{self as gtpc, *};
use serde_json::{Value, json};

use super::{Failure, Outcome};
use crate::{context::Context, door::Request, places::Place};

/// The least that a limit can be.
const SLOWEST: u64 = 8000;

/// What a Create Session Request asks for.
pub struct Wish {
    pub sender: Fteid,
    pub apn: String,
    pub bearer: u8,
    pub pdn_type: PdnType,
    pub ambr: Option<Ambr>,
    pub place: Option<Place>,
    pub is_handover: bool,
    pub options: Configuration,
}

/// The UE's protocol configuration options. They are answered in the kind of element that they came in.
pub struct Configuration {
    options: Option<Options>,
    is_extended: bool,
}

impl Configuration {
    pub fn of(elements: &Elements) -> Self {
        let extended = elements.get(0).map(|ExtendedOptions(options)| options);
        Self {
            is_extended: extended.is_some(),
            options: extended.or(elements.get(0)),
        }
    }

    pub fn data_off(&self) -> Option<bool> {
        self.options.as_ref()?.data_off()
    }

    pub fn answer(&self, elements: Elements, resolvers: &[IpAddr], mtu: Option<u16>) -> Elements {
        let answer = self
            .options
            .clone()
            .unwrap_or_default()
            .answer(resolvers, mtu);
        if self.is_extended {
            elements.with(0, ExtendedOptions(answer))
        } else {
            elements.with(0, answer)
        }
    }
}

impl Wish {
    pub fn of(elements: &Elements) -> Outcome<Self> {
        let (sender, rat, apn): (Fteid, RatType, Apn) =
            (elements.need(0)?, elements.need(0)?, elements.need(0)?);
        let BearerId(bearer) = elements.need::<gtpc::Bearer>(0)?.0.need(0)?;
        let pdn_type = elements.expect(0).or_else(|lack| {
            elements
                .get(0)
                .map(|asked: Allocation| asked.pdn_type())
                .ok_or(lack)
        })?;
        let is_handover = elements
            .get(0)
            .is_some_and(|flags: Indication| flags.handover);
        if bearer < 5 {
            return Err(Refusal::about::<BearerId>(Cause::MANDATORY_IE_INCORRECT, 0).into());
        } else if ![RatType::EUTRAN, RatType::NB_IOT, RatType::LTE_M].contains(&rat) {
            return Err(Cause::DENIED_IN_RAT.into());
        } else if !is_handover
            && elements
                .get(1)
                .is_some_and(|gateway: Fteid| gateway.teid != 0)
        {
            return Err(Failure::new(
                Cause::SERVICE_NOT_SUPPORTED,
                "the session has a packet gateway already",
            ));
        }
        let (ambr, place, options) = (
            elements.get(0),
            Place::of(elements),
            Configuration::of(elements),
        );
        Ok(Self {
            sender,
            apn: apn.network(),
            bearer,
            pdn_type,
            ambr,
            place,
            is_handover,
            options,
        })
    }

    /// Whether it comes from the MME that has this context, and is meant for it.
    pub fn is_from(&self, context: &Context, request: &Request) -> bool {
        request.message.header.teid == Some(context.teid)
            || (context.mme, context.mme_teid) == (request.ticket.0.ip(), self.sender.teid)
    }

    pub fn request(&self, session: &Name, reanchors: Option<bool>) -> Outcome<Value> {
        let type_ = match self.pdn_type {
            PdnType::IPV4 => SessionType::IPv4,
            PdnType::IPV6 => SessionType::IPv6,
            PdnType::IPV4V6 => SessionType::IPv4v6,
            _ => return Err(Cause::PDN_TYPE_NOT_SUPPORTED.into()),
        };
        let rate = |kilobits: u32| {
            (kilobits > 0)
                .then(|| BitRate((1000 * u64::from(kilobits)).clamp(SLOWEST, 4_000_000_000_000)))
        };
        let mut request = SessionRequest::default();
        (request.name, request.type_, request.bearer_id) =
            (session.clone(), Some(type_), Some(self.bearer));
        request.reanchor_when_idle = reanchors;
        request.max_bit_rate = self
            .ambr
            .map(|ambr| BitRates::new(rate(ambr.uplink), rate(ambr.downlink)));
        Ok(json!(request))
    }
}
