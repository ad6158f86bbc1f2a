//! Debian's osmo-ggsn, and enough of an SGSN to give it sessions.

use std::net::{Ipv4Addr, UdpSocket};

use anyhow::{Context, Result, ensure};

use crate::{
    Netns,
    apiserver::Instance,
    eventually,
    process::{Process, inside, run},
    traffic,
};

const CONTROL_PORT: u16 = 2123;
const CONFIG: &str = "\
ggsn ggsn0
 gtp state-dir .
 gtp bind-ip ADDRESS
 apn internet
  gtpu-mode tun
  tun-device core0
  type-support v4
  ip prefix dynamic POOL
  ip ifconfig POOL
  no shutdown
 default-apn internet
 no shutdown ggsn
";

pub struct Ggsn {
    sgsn: UdpSocket,
    sgsn_address: Ipv4Addr,
    _process: Process,
}

/// A PDP context.
pub struct Pdp {
    pub address: Ipv4Addr,
    pub uplink_teid: u32,
    control_teid: [u8; 4],
}

impl Ggsn {
    /// Each of the two is a host and its address.
    pub fn start(
        ggsn: (&Netns, Ipv4Addr),
        sgsn: (&Netns, Ipv4Addr),
        pool: &str,
        place: &Instance,
    ) -> Result<Self> {
        let config = CONFIG
            .replace("ADDRESS", &ggsn.1.to_string())
            .replace("POOL", pool);
        std::fs::write(place.folder.join("ggsn.cfg"), config)?;
        let mut command = inside(ggsn.0, "osmo-ggsn");
        command.current_dir(&place.folder).args(["-c", "ggsn.cfg"]);
        let process = Process::start(command, &place.log("osmo-ggsn"))?;
        eventually(|| {
            run(
                inside(ggsn.0, "sh").args(["-c", "ss -uln | grep :2123 && ip link show core0"]),
                "",
            )
        })?;
        let socket = traffic::udp_socket(sgsn.0, (sgsn.1, CONTROL_PORT))?;
        socket.connect((ggsn.1, CONTROL_PORT))?;
        Ok(Self {
            sgsn: socket,
            sgsn_address: sgsn.1,
            _process: process,
        })
    }

    /// Creates a PDP context, or points an `existing` one at a new downlink endpoint.
    pub fn set_context(
        &self,
        imsi: u8,
        existing: Option<&Pdp>,
        downlink: (Ipv4Addr, u32),
    ) -> Result<Pdp> {
        let (identity, sgsn) = (
            [0, 1, 1, 0, 0, 0, 0, 0xf0 | imsi],
            self.sgsn_address.octets(),
        );
        let (address, teid) = (downlink.0.octets(), downlink.1.to_be_bytes());
        let mut elements: Vec<(u8, &[u8])> = vec![
            (2, &identity),
            (15, &[0xfc]),
            (16, &teid),
            (17, &teid),
            (20, &[5]),
            (128, &[0xf1, 0x21]),
            (131, b"\x08internet"),
            (133, &sgsn),
            (133, &address),
            (134, &[0x91, 0x21, 0x43]),
            (135, &[0, 0x0b, 0x92, 0x1f]),
        ];
        elements.retain(|(kind, _)| existing.is_none() || ![2, 15, 128, 131, 134].contains(kind));

        let (kind, control) = existing.map_or((16, [0; 4]), |context| (18, context.control_teid));
        let answer = request(&self.sgsn, kind, &control, &elements)?;
        let last_four = |kind: u8| {
            Some(
                *answer
                    .iter()
                    .find(|(theirs, _)| *theirs == kind)?
                    .1
                    .last_chunk::<4>()?,
            )
        };
        Ok(Pdp {
            address: last_four(128)
                .map(Ipv4Addr::from)
                .or(existing.map(|context| context.address))
                .context("no address")?,
            uplink_teid: last_four(16).map(u32::from_be_bytes).context("no TEID")?,
            control_teid: last_four(17).unwrap_or(control),
        })
    }
}

/// A GTPv1-C exchange (TS 29.060). Returns the answer's elements as type and value.
fn request(
    sgsn: &UdpSocket,
    kind: u8,
    teid: &[u8],
    elements: &[(u8, &[u8])],
) -> Result<Vec<(u8, Vec<u8>)>> {
    let mut body = vec![rand::random(), rand::random(), 0, 0];
    for (kind, value) in elements {
        body.push(*kind);
        body.extend(
            (*kind >= 128)
                .then(|| (value.len() as u16).to_be_bytes())
                .into_iter()
                .flatten(),
        );
        body.extend(*value);
    }
    sgsn.send(
        &[
            &[0x32, kind][..],
            &(body.len() as u16).to_be_bytes(),
            teid,
            &body,
        ]
        .concat(),
    )?;
    let answer = traffic::receive(sgsn)?;
    let (mut rest, mut found) = (&answer[12..], Vec::new());
    while let [kind, after @ ..] = rest {
        let (length, after) = match (kind, after) {
            (1 | 8 | 14, _) => (1, after),
            (128.., [high, low, after @ ..]) => (u16::from_be_bytes([*high, *low]).into(), after),
            _ => (4, after),
        };
        found.push((*kind, after[..length].to_vec()));
        rest = &after[length..];
    }
    ensure!(
        found.first() == Some(&(1, vec![128])),
        "the GGSN refused: {found:?}"
    );
    Ok(found)
}
