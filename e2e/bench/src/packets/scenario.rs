//! The kinds of load that contenders forward.

use std::fmt;

/// The number of sessions in the scenarios that test how forwarding scales.
pub const MANY_SESSIONS: u32 = 100_000;

/// What the gateway has to do with a packet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Traffic {
    /// As an anchor, decapsulate and route to the data network.
    Uplink,
    /// As an anchor, encapsulate towards the base station.
    Downlink,
    /// As a relay, pass from the base station's tunnel into the anchor's.
    RelayUplink,
    /// As a relay, pass from the anchor's tunnel into the base station's.
    RelayDownlink,
    /// As a local gateway, decapsulate into a local network.
    Breakout,
    /// As an anchor, decapsulate and translate the source address.
    NatUplink,
    /// As an anchor, translate the destination address and encapsulate.
    NatDownlink,
}

impl Traffic {
    /// Whether the packets come from the UE.
    pub fn is_uplink(self) -> bool {
        !matches!(
            self,
            Self::Downlink | Self::RelayDownlink | Self::NatDownlink
        )
    }

    pub fn uses_nat(self) -> bool {
        matches!(self, Self::NatUplink | Self::NatDownlink)
    }

    /// The name in the tables.
    fn label(self) -> &'static str {
        match self {
            Self::Uplink => "uplink",
            Self::Downlink => "downlink",
            Self::RelayUplink => "relay up",
            Self::RelayDownlink => "relay down",
            Self::Breakout => "breakout",
            Self::NatUplink => "NAT up",
            Self::NatDownlink => "NAT down",
        }
    }
}

/// The load of one turn.
#[derive(Clone, Copy)]
pub struct Scenario {
    pub traffic: Traffic,
    /// The length of the user's IP packet.
    pub packet_bytes: usize,
    /// How many sessions the packets are spread over.
    pub sessions: u32,
    /// How many addresses in the data network the packets are spread over.
    pub servers: u32,
    /// Packets per second, to be sent whatever becomes of them. With none, the sender keeps pace
    /// with deliveries.
    pub fixed_rate: Option<f64>,
}

impl Scenario {
    /// The simplest scenario, which the others vary.
    pub const BASIC: Self = Self {
        traffic: Traffic::Uplink,
        packet_bytes: 64,
        sessions: 1,
        servers: 1,
        fixed_rate: None,
    };

    /// The scenarios in which a packet's cost is measured, in the order of the table's rows.
    pub fn all() -> Vec<Self> {
        let common = [Traffic::Uplink, Traffic::Downlink, Traffic::RelayUplink];
        let others = [
            Traffic::RelayDownlink,
            Traffic::Breakout,
            Traffic::NatUplink,
            Traffic::NatDownlink,
        ];
        let mut scenarios = Vec::new();
        for traffic in common.into_iter().chain(others) {
            scenarios.push(Self {
                traffic,
                ..Self::BASIC
            });
        }
        for traffic in common {
            scenarios.push(Self {
                traffic,
                packet_bytes: 1400,
                ..Self::BASIC
            });
        }
        for traffic in common {
            scenarios.push(Self {
                traffic,
                sessions: MANY_SESSIONS,
                ..Self::BASIC
            });
        }
        scenarios.push(Self {
            servers: 65_000,
            ..Self::BASIC
        });
        scenarios
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {} B", self.traffic.label(), self.packet_bytes)?;
        if self.sessions > 1 {
            write!(f, ", {},000 sessions", self.sessions / 1000)?;
        }
        if self.servers > 1 {
            write!(f, ", {},000 servers", self.servers / 1000)?;
        }
        Ok(())
    }
}
