//! The least that an MME says to attach a phone, for where scapy's would be too slow or too much.

use std::net::IpAddr;

use baton_gtpc::*;

const BEARER: BearerId = BearerId(5);

pub fn create_session(imsi: &str, tracking_area: u16) -> Elements {
    let network = [0x00, 0xf1, 0x10];
    Elements::default()
        .with(0, Imsi(imsi.into()))
        .with(
            0,
            Location {
                tracking_area: Some((network, tracking_area)),
                cell: Some((network, 0x101)),
            },
        )
        .with(0, RatType::EUTRAN)
        .with(
            0,
            Fteid::new(Interface::S11_MME, [198, 18, 0, 98].into(), 1),
        )
        .with(0, Apn("internet".into()))
        .with(0, PdnType::IPV4)
        .with(0, Bearer(Elements::default().with(0, BEARER)))
}

pub fn modify_bearer(enb: IpAddr, teid: u32) -> Elements {
    let bearer = Elements::default()
        .with(0, BEARER)
        .with(0, Fteid::new(Interface::S1U_ENB, enb, teid));
    Elements::default().with(0, Bearer(bearer))
}
