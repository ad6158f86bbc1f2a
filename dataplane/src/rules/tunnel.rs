//! A hop's outgoing GTP-U tunnel.

use baton_gtpu::{Direction, Endpoint, SessionContainer, Teid};
use baton_proto as wire;

use super::error::{RuleError, parse_address};

/// The highest QoS Flow Identifier, which has six bits.
const MAX_QFI: u32 = 63;

/// Where a hop sends one direction's packets, and with which extension headers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tunnel {
    pub to: Endpoint,
    pub framing: Framing,
}

/// What a tunnel does about the PDU Session Container.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    /// Between gateways, the container passes as it came.
    Transparent,
    /// Toward an eNB, no packet has one.
    Eps,
    /// Toward a gNB, every packet has one. A packet that came without gets this.
    FiveGs(SessionContainer),
}

impl Tunnel {
    /// Checks a tunnel from the operator.
    pub fn parse(tunnel: &wire::Tunnel) -> Result<Self, RuleError> {
        if tunnel.teid == 0 || tunnel.qfi > MAX_QFI {
            return Err(RuleError::BadTunnel);
        }
        let framing = match wire::Framing::try_from(tunnel.framing) {
            Ok(wire::Framing::Transparent) => Framing::Transparent,
            Ok(wire::Framing::Eps) => Framing::Eps,
            Ok(wire::Framing::Framing5gs) => {
                Framing::FiveGs(SessionContainer::new(Direction::Downlink, tunnel.qfi as u8))
            }
            Err(_) => return Err(RuleError::BadTunnel),
        };
        let to = Endpoint {
            address: parse_address(&tunnel.address)?,
            teid: Teid(tunnel.teid),
        };
        Ok(Self { to, framing })
    }
}
