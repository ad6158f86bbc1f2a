//! The shortest S11 requests with which an MME attaches a phone (TS 29.274).
//!
//! They serve tests and benchmarks for which the MME in scapy would be too slow, or more than is
//! needed.

use std::net::{IpAddr, Ipv4Addr};

use baton_gtpc::{
    Apn, Bearer, BearerId, Elements, Fteid, Imsi, Interface, Location, PdnType, RatType,
};

/// The instance of every element here, since none occurs twice in its message.
const INSTANCE: u8 = 0;
/// The EPS bearer ID of the default bearer.
const DEFAULT_BEARER: BearerId = BearerId(5);
/// The test network's PLMN ID: MCC 001 and MNC 01.
const PLMN: [u8; 3] = [0x00, 0xf1, 0x10];
/// The E-UTRAN cell identity of the phone's cell.
const CELL: u32 = 0x101;
/// The MME's address, which belongs to the lab's host `spare`.
const MME_ADDRESS: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 98);
/// The MME's TEID for every UE.
const MME_TEID: u32 = 1;

/// The elements of a Create Session Request (clause 7.2.1) for IPv4 on the APN `internet`.
pub fn create_session(imsi: &str, tracking_area: u16) -> Elements {
    let location = Location {
        tracking_area: Some((PLMN, tracking_area)),
        cell: Some((PLMN, CELL)),
    };
    let mme = Fteid::new(Interface::S11_MME, MME_ADDRESS.into(), MME_TEID);
    let bearer = Elements::default().with(INSTANCE, DEFAULT_BEARER);
    Elements::default()
        .with(INSTANCE, Imsi(imsi.into()))
        .with(INSTANCE, location)
        .with(INSTANCE, RatType::EUTRAN)
        .with(INSTANCE, mme)
        .with(INSTANCE, Apn("internet".into()))
        .with(INSTANCE, PdnType::IPV4)
        .with(INSTANCE, Bearer(bearer))
}

/// The elements of a Modify Bearer Request (clause 7.2.7) with an eNB's S1-U endpoint.
pub fn modify_bearer(enb: IpAddr, teid: u32) -> Elements {
    let bearer = Elements::default()
        .with(INSTANCE, DEFAULT_BEARER)
        .with(INSTANCE, Fteid::new(Interface::S1U_ENB, enb, teid));
    Elements::default().with(INSTANCE, Bearer(bearer))
}
