//! Debian's osmo-ggsn as an anchor that is not Baton's, and enough of an SGSN to give it sessions.

mod gtpv1c;

use std::net::{Ipv4Addr, UdpSocket};

use anyhow::{Context, Result};
use gtpv1c::{Element, ie, last_four_octets};

use crate::{
    Netns,
    apiserver::Instance,
    eventually,
    process::{Process, inside, run},
    traffic,
};

/// The elements that a request has only if it creates a PDP context.
const ONLY_IN_CREATE: [u8; 5] = [
    ie::IMSI,
    ie::SELECTION_MODE,
    ie::END_USER_ADDRESS,
    ie::ACCESS_POINT_NAME,
    ie::MSISDN,
];

/// A running osmo-ggsn with the APN `internet`, and the control socket of an SGSN.
pub struct Ggsn {
    sgsn_socket: UdpSocket,
    sgsn_address: Ipv4Addr,
    _process: Process,
}

/// A PDP context at the GGSN.
pub struct PdpContext {
    /// The address that the GGSN gave the UE.
    pub address: Ipv4Addr,
    /// The TEID on which the GGSN receives the context's uplink.
    pub uplink_teid: u32,
    /// The TEID on which the GGSN receives requests about the context.
    control_teid: u32,
}

impl Ggsn {
    /// Starts a GGSN that gives out addresses from the prefix `pool`, and waits until it listens.
    ///
    /// The GGSN and the SGSN are each given as a host and that host's address.
    pub fn start(
        (ggsn_host, ggsn_address): (&Netns, Ipv4Addr),
        (sgsn_host, sgsn_address): (&Netns, Ipv4Addr),
        pool: &str,
        instance: &Instance,
    ) -> Result<Self> {
        std::fs::write(instance.folder.join("ggsn.cfg"), config(ggsn_address, pool))?;
        let mut command = inside(ggsn_host, "osmo-ggsn");
        command
            .current_dir(&instance.folder)
            .args(["-c", "ggsn.cfg"]);
        let process = Process::start(command, &instance.log("osmo-ggsn"))?;
        let is_ready = "ss -uln | grep :2123 && ip link show core0";
        eventually(|| run(inside(ggsn_host, "sh").args(["-c", is_ready]), ""))?;

        let sgsn_socket = traffic::udp_socket(sgsn_host, (sgsn_address, gtpv1c::PORT))?;
        sgsn_socket.connect((ggsn_address, gtpv1c::PORT))?;
        Ok(Self {
            sgsn_socket,
            sgsn_address,
            _process: process,
        })
    }

    /// Creates a PDP context, or points an `existing` one at a new downlink endpoint.
    ///
    /// `imsi` is the IMSI's last digit, and the endpoint is an address and a TEID.
    pub fn set_context(
        &self,
        imsi: u8,
        existing: Option<&PdpContext>,
        (downlink_address, downlink_teid): (Ipv4Addr, u32),
    ) -> Result<PdpContext> {
        let mut request = self.create_request(imsi, downlink_address, downlink_teid);
        let mut message_type = gtpv1c::CREATE_PDP_CONTEXT_REQUEST;
        let mut control_teid = 0;
        if let Some(context) = existing {
            request.retain(|element| !ONLY_IN_CREATE.contains(&element.kind));
            message_type = gtpv1c::UPDATE_PDP_CONTEXT_REQUEST;
            control_teid = context.control_teid;
        }
        let response = gtpv1c::exchange(&self.sgsn_socket, message_type, control_teid, &request)?;

        // The response to an update may leave out what has not changed.
        let address = match last_four_octets(&response, ie::END_USER_ADDRESS) {
            Some(octets) => Ipv4Addr::from(octets),
            None => existing.context("no address")?.address,
        };
        if let Some(octets) = last_four_octets(&response, ie::TEID_CONTROL_PLANE) {
            control_teid = u32::from_be_bytes(octets);
        }
        let uplink_teid = last_four_octets(&response, ie::TEID_DATA).context("no TEID")?;
        Ok(PdpContext {
            address,
            uplink_teid: u32::from_be_bytes(uplink_teid),
            control_teid,
        })
    }

    /// The elements of a Create PDP Context Request (TS 29.060 clause 7.3.1).
    fn create_request(&self, imsi: u8, downlink_address: Ipv4Addr, teid: u32) -> Vec<Element> {
        vec![
            Element::new(ie::IMSI, &[0, 1, 1, 0, 0, 0, 0, 0xf0 | imsi]),
            // The subscription to the APN is verified.
            Element::new(ie::SELECTION_MODE, &[0xfc]),
            Element::new(ie::TEID_DATA, &teid.to_be_bytes()),
            Element::new(ie::TEID_CONTROL_PLANE, &teid.to_be_bytes()),
            Element::new(ie::NSAPI, &[5]),
            // The GGSN is to choose an IPv4 address.
            Element::new(ie::END_USER_ADDRESS, &[0xf1, 0x21]),
            Element::new(ie::ACCESS_POINT_NAME, b"\x08internet"),
            // The first GSN address is for signalling, and the second for user traffic.
            Element::new(ie::GSN_ADDRESS, &self.sgsn_address.octets()),
            Element::new(ie::GSN_ADDRESS, &downlink_address.octets()),
            Element::new(ie::MSISDN, &[0x91, 0x21, 0x43]),
            Element::new(ie::QOS_PROFILE, &[0, 0x0b, 0x92, 0x1f]),
        ]
    }
}

/// The configuration of an osmo-ggsn at this address, with this pool of UEs' addresses.
fn config(address: Ipv4Addr, pool: &str) -> String {
    format!(
        "\
ggsn ggsn0
 gtp state-dir .
 gtp bind-ip {address}
 apn internet
  gtpu-mode tun
  tun-device core0
  type-support v4
  ip prefix dynamic {pool}
  ip ifconfig {pool}
  no shutdown
 default-apn internet
 no shutdown ggsn
"
    )
}
